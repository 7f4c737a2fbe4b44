"""Sobol indices from a `saltelli` design."""

from itertools import combinations

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.words import counted
from sweep.analysis._sensitivity._blocks import blocks_share_noise, bootstrap, factor_groups, out_of_order, read_blocks
from sweep.analysis._sensitivity._result import Result, leading
from sweep.analysis._sensitivity._shares import shares, widened, without_noise
from sweep.analysis._statistics.responses import Responses

FEW_BLOCKS = 64


def sobol_indices(responses: Responses, confidence: float) -> Result:
    """The estimators of Saltelli et al. (2010, table 2), corrected for replication noise.

    A block is a point A, then A with each factor in turn taken from B, then B. Blocks with a missing point are dropped.
    """
    factors, codes, layers, notes = read_blocks(responses, extra=2)
    groups, members = factor_groups(responses, factors)
    expected = np.where(members, codes[:, -1:], codes[:, :1])
    if (codes[:, 1:-1] != expected).any():
        raise out_of_order(responses)
    complete = ~np.isnan(layers[0]).any(axis=1)
    if complete.sum() < 2:
        raise SweepError(
            f"Only {complete.sum()} of the {len(complete):,} Saltelli blocks have a value at every point, which is too "
            "few for Sobol indices. Finish the sweep, or narrow the factors to where the model runs."
        )
    layers = layers[:, complete]
    layers = layers - layers[:, :, [0, -1]].mean(axis=(1, 2), keepdims=True)
    pairs, left, right = _products(layers)
    matrices = left.transpose(2, 0, 1) @ right.transpose(2, 1, 0) / left.shape[1]
    matrices = (matrices + matrices.swapaxes(1, 2)) / 2
    whole = matrices[-2] + matrices[-1]
    found = shares(matrices[:-2], whole, responses.fold_dof, confidence)
    if not blocks_share_noise(responses):  # then resampling the blocks resamples the noise too
        found[1:] = found[0]
    terms = left[0] * right[0] - np.sum(left[1:] * right[1:], axis=0)
    least = 0.1 * max(whole[0, 0], 1e-3 * layers[0].var()) or 1.0  # if noise is nearly all of the variance

    def indices(means: np.ndarray) -> np.ndarray:
        variance = means[..., -2:].sum(axis=-1, keepdims=True)
        return means[..., :-2] / np.maximum(variance, least)

    low, high = bootstrap(lambda weights: indices(weights @ terms / len(terms)), len(terms), confidence)
    estimate = indices(without_noise(matrices))
    # An estimate outside 0 to 1 is moved to the edge, and its interval keeps its width from there.
    found = widened(found, np.maximum(estimate - low, 0), np.maximum(high - estimate, 0))
    result = Result.of("Sobol indices", groups, found, pairs)
    result.notes = notes
    # Noise adds its whole share to every total, so the smallest total bounds it.
    result.unexplained = float(result.table["total_high"].min())
    result.notes.append(f"From {counted(len(terms), 'block')} of points; intervals resample the blocks.")
    if not complete.all():
        result.warnings.append(f"{(~complete).sum():,} of {len(complete):,} blocks lack a point and are dropped.")
    if len(terms) < FEW_BLOCKS:
        result.warnings.append(f"{len(terms)} blocks are too few for reliable indices. Use several hundred `points`.")
    return result


def _products(layers: np.ndarray) -> tuple[list[tuple[int, int]], np.ndarray, np.ndarray]:
    """The pairs of factors worth measuring, and two arrays of (layers, blocks, parts).

    Each part of the variance is the mean over blocks of left × right. The parts are each factor's first order, each
    factor's total, each pair's interaction, and last the two halves of the whole variance, from A and from B.
    """
    a, b = layers[..., :1], layers[..., -1:]
    changes = layers[..., 1:-1] - a
    rough_totals = np.mean(changes[0] ** 2, axis=0) / (2 * layers[0].var() or 1)
    pairs = list(combinations(leading(rough_totals), 2))
    one, other = np.array(pairs, int).reshape(-1, 2).T
    ends = np.concatenate([a, b], axis=-1)
    left, right = zip(
        (np.broadcast_to(b, changes.shape), changes),
        (changes / 2, changes),
        (changes[..., one], changes[..., other]),  # two factors' changes are related only through their interaction
        (ends / 2, ends),
        strict=True,
    )
    return pairs, np.concatenate(left, axis=-1), np.concatenate(right, axis=-1)
