"""The parameters and outputs that the two forms of gradient learning share, and their check."""

from typing import Annotated

from sweep.studies._shared.parameters import Given, at_least, finite, positive

Batch = Annotated[int, "Lives simulated for each step"]
LearningRate = Annotated[float, "Size of the first step, per unit of gradient"]
Decay = Annotated[float, "Factor by which the learning rate shrinks each epoch"]
Epochs = Annotated[int, "Most steps in one descent"]
Tolerance = Annotated[float, "A descent stops when the mean absolute gradient is below this"]
Clip = Annotated[float, "Largest absolute gradient that a step uses"]
ValidationLives = Annotated[int, "New lives on which the gradient must be below twice the tolerance; 0 skips this test"]
MaxRestarts = Annotated[int, "Most times that the descent starts again after failing validation"]

EFFORT = {
    "epochs_used": "Epochs simulated, in all descents",
    "restarts": "Times that the descent started again",
    "validated": "Whether the last rule passed validation",
}


def check_descent(given: Given) -> None:
    at_least(given, 1, "batch", "epochs")
    at_least(given, 0, "validation_lives", "max_restarts", "tolerance")
    positive(given, "learning_rate", "clip")
    positive(given, "decay", most=1)
    finite(given, *(name for name in given if name.startswith("initial_")))
