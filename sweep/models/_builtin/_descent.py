"""The parameters and outputs that the two forms of gradient learning share, and their check."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from sweep._errors import SweepError

Batch = Annotated[int, "Lives simulated for each step"]
LearningRate = Annotated[float, "Size of the first step, per unit of gradient"]
Decay = Annotated[float, "Factor by which the learning rate shrinks each epoch"]
Epochs = Annotated[int, "Most steps in one descent"]
Tolerance = Annotated[float, "A descent stops when the mean absolute gradient is below this"]
Clip = Annotated[float, "Largest absolute gradient that a step uses"]
ValidationLives = Annotated[int, "New lives on which the gradient must be below twice the tolerance; 0 skips this test"]
MostRestarts = Annotated[int, "Most times that the descent starts again after failing validation"]

EFFORT = {
    "epochs_used": "Epochs simulated, in all descents",
    "restarts": "Times that the descent started again",
    "validated": "Whether the last rule passed validation",
}


def check_descent(given: Mapping[str, Any]) -> None:
    for name, least in {"batch": 1, "epochs": 1, "validation_lives": 0, "most_restarts": 0, "tolerance": 0}.items():
        if not given[name] >= least:
            raise SweepError(f"{name} must be at least {least}, not {given[name]}.")
    for name in ("learning_rate", "clip"):
        if not 0 < given[name] < math.inf:
            raise SweepError(f"{name} must be above 0 and finite, not {given[name]}.")
    if not 0 < given["decay"] <= 1:
        raise SweepError(f"decay is a factor, such as 0.99, above 0 and at most 1, not {given['decay']}.")
    for name, value in given.items():
        if name.startswith("initial_") and not math.isfinite(value):
            raise SweepError(f"{name} must be finite, not {value}.")
