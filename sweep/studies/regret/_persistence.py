"""Whether agents keep their place in the distribution of sacrifice values: the three tests of Palmer (2015, 2.5.2)."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

_FEWEST_AGENTS = 20  # two to a decile


class Persistence(NamedTuple):
    autocorrelation: float  # the AR(1) coefficient of an agent's rank; 0 without persistence
    spell: float  # the mean number of episodes in a row in one decile; about 1.1 without
    longest_spell: float  # the mean of each agent's longest; about 2.1 without, in 25 episodes


def persistence(sacrifice: np.ndarray) -> Persistence:
    """From sacrifice by agent and episode."""
    agents, episodes = sacrifice.shape
    if agents < _FEWEST_AGENTS or episodes < 2:
        return Persistence(math.nan, math.nan, math.nan)
    rank = (pd.DataFrame(sacrifice).rank().to_numpy() - 0.5) / agents
    before, after = rank[:, :-1] - 0.5, rank[:, 1:] - 0.5
    decile = (10 * rank).astype(int)
    spell = np.ones((agents, episodes))  # how long the agent has been in its decile
    for k in range(1, episodes):
        spell[:, k] += np.where(decile[:, k] == decile[:, k - 1], spell[:, k - 1], 0)
    slope = (before * after).sum() / (before**2).sum() if before.any() else math.nan
    return Persistence(float(slope), spell.size / float((spell == 1).sum()), float(spell.max(1).mean()))
