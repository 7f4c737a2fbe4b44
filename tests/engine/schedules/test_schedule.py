"""The runner serves any schedule, also one that invents its points as results come in."""

import numpy as np
import pytest

from sweep._core.points import Points
from sweep._engine.schedules.schedule import Round, Schedule


class Bisection(Schedule):
    most_runs = 12

    def first_round(self):
        self.low, self.high = 0.0, 2.0
        return self.at_middle()

    def next_round(self, last, results):
        middle = (self.low + self.high) / 2
        self.low, self.high = (middle, self.high) if results.values("value")[0, 0] < 0 else (self.low, middle)
        return self.at_middle() if self.high - self.low > 2**-10 else None

    def at_middle(self):
        return Round(Points({"x": {"x": np.array([(self.low + self.high) / 2])}}), np.array([1]))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 1])
def test_workers_run_points_that_were_unknown_when_they_loaded_the_model(workers, run, monkeypatch):
    monkeypatch.setattr("sweep._engine.planning.plan.schedule_for", lambda _: Bisection)
    cube = run(lambda x: x * x - 2, {"x": [1.0]}, workers=workers)
    assert cube.sizes["x"] == 11 and (cube.value == cube.x**2 - 2).all()
    assert abs(cube.value).squeeze().idxmin().item() == pytest.approx(2**0.5, abs=2**-10)
