"""The contract for any model: loading, fingerprints, random streams and outputs. See `sweep.model`."""
