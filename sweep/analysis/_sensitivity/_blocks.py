"""What the `saltelli` and `morris` analyses share. Both designs list their points in blocks of a fixed order."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sweep._core.errors import SweepError
from sweep._core.words import listed
from sweep._estimators.intervals import critical_t
from sweep.analysis._reading.layout import CubeFactor
from sweep.analysis._statistics.responses import Responses

RESAMPLES = 500


def factor_groups(responses: Responses, factors: list[CubeFactor]) -> tuple[list[str], np.ndarray]:
    """The groups' names, and for each a mask of its factors."""
    groups = responses.layout.groups([each.name for each in factors])
    return list(groups), np.array([np.isin(np.arange(len(factors)), members) for members in groups.values()])


def blocks_share_noise(responses: Responses) -> bool:
    """Whether points in different blocks have the same random numbers."""
    return responses.layout.common_random_numbers or bool(responses.layout.repeats().any())


def read_blocks(responses: Responses, extra: int) -> tuple[list[CubeFactor], np.ndarray, np.ndarray, list[str]]:
    """Arrange the points in blocks, each of which has a point for every group of factors and `extra` more.

    Returns:
        The design's factors; their codes as (blocks, points, factors); the mean and its noise as (layers, blocks,
        points), averaged over any crossed factors; and a note if there are such factors.
    """
    layout = responses.layout
    factors = [each for each in layout.factors.values() if not each.crossed]
    size = len(layout.groups([each.name for each in factors])) + extra
    axis = layout.point_dims.index("point")
    if not factors or layout.shape[axis] % size:
        raise out_of_order(responses)
    cells = np.arange(layout.points).reshape(layout.shape)
    cells = np.moveaxis(cells, axis, 0).reshape(layout.shape[axis], -1)  # (design's points, crossed levels)
    codes = np.stack([each.codes[cells[:, 0]] for each in factors], axis=-1)
    layers = responses.layers.T[:, cells].mean(axis=2)
    notes = []
    if crossed := [each.name for each in layout.factors.values() if each.crossed and len(each.levels) > 1]:
        notes.append(f"The outcome is averaged over {listed(crossed)}. For one level, pass a selection: cube.sel(...).")
    return factors, codes.reshape(-1, size, len(factors)), layers.reshape(len(layers), -1, size), notes


def bootstrap(statistic: Callable[[np.ndarray], np.ndarray], blocks: int, confidence: float) -> np.ndarray:
    """Percentile intervals of a statistic of the number of times that each block is drawn.

    They reach further into the tails as Student's t does, since few blocks understate their own spread.
    """
    rng = np.random.default_rng(0)
    batch = max(1, min(RESAMPLES, (1 << 20) // blocks))
    equal_chances = np.full(blocks, 1 / blocks)
    counts = (rng.multinomial(blocks, equal_chances, batch).astype(float) for _ in range(0, RESAMPLES, batch))
    draws = pd.DataFrame(np.concatenate([statistic(each) for each in counts]))
    dof = max(blocks - 1, 1)
    reach = critical_t(dof, confidence) * np.sqrt(blocks / dof)
    return draws.quantile([ndtr(-reach), ndtr(reach)]).to_numpy()


def out_of_order(responses: Responses) -> SweepError:
    return SweepError(
        f"The points are not those of a whole {responses.layout.kind} design in its own order. "
        "Pass the cube without selecting or sorting its points."
    )
