"""How well each kind of design predicts: python -m benchmarks.maxpro. Exits with 1 if a target is missed."""

import sys
import time

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt
from scipy.stats import qmc

from sweep._estimators.gaussian_process import GaussianProcess
from sweep.designs import make

SEEDS, SIZES, KINDS = range(30), (33, 65, 129), ("maxpro", "lhs", "sobol")
FACTORS = {f"x{index}": {"low": 0, "high": 1} for index in range(8)}


def scaled(x, *ranges):
    return [low + (high - low) * column for column, (low, high) in zip(x.T, ranges, strict=False)]


def borehole(x):
    ranges = (0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680)
    rw, r, tu, hu, tl, hl, length, kw = scaled(x, *ranges, (9855, 12045))
    return 2 * pi * tu * (hu - hl) / (log(r / rw) * (1 + 2 * length * tu / (log(r / rw) * rw**2 * kw) + tu / tl))


def piston(x):
    ranges = (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 11e4), (290, 296), (340, 360)
    m, s, v0, k, p0, ta, t0 = scaled(x, *ranges)
    a = p0 * s + 19.62 * m - k * v0 / s
    v = s / (2 * k) * (sqrt(a**2 + 4 * k * p0 * v0 * ta / t0) - a)
    return 2 * pi * sqrt(m / (k + s**2 * p0 * v0 * ta / (t0 * v**2)))


def circuit(x):
    b1, b2, f, c1, c2, beta = scaled(x, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
    gain = beta * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * gain + 11.35 * f + 0.74 * f * gain / c1) / (gain + f)


def friedman(x):
    return 10 * sin(pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def ishigami(x):
    a, b, c = scaled(x, *[(-pi, pi)] * 3)
    return sin(a) + 7 * sin(b) ** 2 + 0.1 * c**4 * sin(a)


def sobol_g(x):
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return np.prod((abs(4 * x - 2) + a) / (1 + a), axis=1)


def robot_arm(x):
    return abs(np.sum(x[:, 4:] * exp(2j * pi * np.cumsum(x[:, :4], axis=1)), axis=1))


def oscillatory(x):
    return cos(1 + x @ np.linspace(2, 0.25, 8))


FUNCTIONS = borehole, piston, circuit, friedman, ishigami, sobol_g, robot_arm, oscillatory
TEST = qmc.Sobol(8, rng=12345).random(2048)


def error(x, function):
    """The root mean squared error of the metamodel's Gaussian process, over the function's standard deviation."""
    truth = function(TEST)
    return (
        np.sqrt(np.mean((GaussianProcess.fit(2 * x - 1, function(x)).predict(2 * TEST - 1) - truth) ** 2)) / truth.std()
    )


def main():
    make(FACTORS, kind="maxpro", points=9)  # compiles the search
    print("| Points | Design | Error | Its standard error | Worst correlation | Most seconds |\n" + "| --- " * 6 + "|")
    means = {kind: [] for kind in KINDS}
    orthogonal = True
    for points in SIZES:
        for kind in KINDS:
            errors, correlations, seconds = [], [], []
            for seed in SEEDS:
                start = time.process_time()
                x = make(FACTORS, kind=kind, points=points, seed=seed).to_frame().to_numpy()
                seconds.append(time.process_time() - start)
                correlations.append(abs(np.triu(np.corrcoef(x.T), 1)).max())
                errors.append(np.mean([error(x, function) for function in FUNCTIONS]))
            means[kind].append(np.mean(errors))
            orthogonal &= kind != "maxpro" or max(correlations) <= 0.03
            spread = np.std(errors, ddof=1) / np.sqrt(len(errors))
            cells = f"{np.mean(errors):.3f} | {spread:.3f} | {max(correlations):.3f} | {max(seconds):.1f}"
            print(f"| {points} | `{kind}` | {cells} |", flush=True)
    print("\nOver all sizes:", ", ".join(f"{kind} {np.mean(each):.3f}" for kind, each in means.items()))
    return 0 if orthogonal and np.mean(means["maxpro"]) <= min(map(np.mean, means.values())) else 1


if __name__ == "__main__":
    sys.exit(main())
