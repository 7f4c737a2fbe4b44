"""The model contract and the built-in models. Users reach them through `sweep.model` and `sweep.kernel`."""
