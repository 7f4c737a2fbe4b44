"""Ray start-up, actors and scheduling. A run is a number here; what it computes is the job's affair."""
