"""An epidemic in plain Python: the Reed-Frost chain binomial."""

import math

import numpy as np

import sweep


@sweep.model(
    dims={"cases": ("generation",)},
    outputs={"attack_rate": "Share of the population ever infected", "cases": "New cases in each generation"},
)
def outbreak(rng: np.random.Generator, r0: float, vaccinated: float = 0.0, population: int = 1000) -> dict:
    """Ten people fall ill. Each case then has `r0` contacts on average, and infects those who are susceptible."""
    cases = [10]
    susceptible = round((population - cases[0]) * (1 - vaccinated))
    while cases[-1]:
        risk = 1 - math.exp(-r0 * cases[-1] / population)
        cases.append(rng.binomial(susceptible, risk))
        susceptible -= cases[-1]
    return {"attack_rate": sum(cases) / population, "cases": cases}  # the series is as long as the outbreak
