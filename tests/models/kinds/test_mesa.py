"""What a Mesa model collects, beside what Mesa's own loops and simulators give."""

from collections import Counter

import mesa
import numpy as np
import pandas as pd
import pytest
from mesa.experimental.devs import ABMSimulator, DEVSimulator

import sweep


def herd(of_model, of_agents=None):
    """Two agents, whose weight is the step. They are recorded at each multiple of `period`, but not at the start."""

    class Herd(mesa.Model):
        def __init__(self, period=1, seed=None):
            super().__init__(seed=seed)
            self.period, self.datacollector = period, mesa.DataCollector(of_model, of_agents)
            mesa.Agent.create_agents(self, 2)

        def step(self):
            self.agents.set("weight", self.steps)
            if self.steps % self.period == 0:
                self.datacollector.collect(self)

    return Herd


def test_reporters_keep_their_labels_and_may_be_ragged(run):
    def states(model):
        return ["well"] * 3 + ["ill"] * 4 * (model.steps - 1)

    of_model = {"series": lambda m: pd.Series(states(m)).value_counts(), "counter": lambda m: Counter(states(m))}
    of_model |= {"list": lambda m: [7] * m.steps, "late": lambda m: [1, 2] if m.steps > 1 else None}
    cube = run(herd(of_model), fixed={"steps": 2}).squeeze()
    for name in ("series", "counter"):
        np.testing.assert_equal(cube[name].sel({f"{name}_dim_1": ["well", "ill"]}).values, [[3, np.nan], [3, 4]])
    np.testing.assert_equal(cube["list"].values, [[7, np.nan], [7, 7]])
    np.testing.assert_equal(cube.late.values, [[np.nan, np.nan], [1, 2]])
    cube = run(herd({}, {"partners": lambda a: list(range(a.unique_id))}), fixed={"steps": 1}).squeeze()
    np.testing.assert_equal(cube.partners.sel(step=1).values, [[0, np.nan], [0, 1]])


def test_steps_that_were_never_recorded_are_left_out_of_an_analysis(run):
    cube = run(herd({"now": "steps"}, {"weight": "weight"}), {"period": [1, 3]}, fixed={"steps": 6})
    for output in ("now", "weight"):
        assert sweep.analysis.summary(cube, output=output)["mean"].tolist() == [3.5, 4.5]


@pytest.mark.slow
def test_a_reporters_own_nan_is_told_of(run):
    with pytest.warns(UserWarning, match="'gini' gave NaN"):
        run(herd({"gini": lambda m: np.nan if m.steps == 1 else 0.5}), fixed={"steps": 2})


class Shop(mesa.Model):
    def __init__(self, simulator: ABMSimulator, seed=None):
        super().__init__(seed=seed)
        self.stock, self.simulator, self.datacollector = 0, simulator, mesa.DataCollector({"stock": "stock"})
        simulator.setup(self)
        simulator.schedule_event_relative(self.deliver, 2)

    def deliver(self):
        self.stock += 5

    def step(self):
        self.datacollector.collect(self)


@pytest.mark.filterwarnings("ignore:All replications")
def test_a_simulators_events_happen_as_in_its_own_loop(run):
    shop = Shop(ABMSimulator())
    shop.simulator.run_for(5)
    expected = shop.datacollector.model_vars["stock"]
    assert run(Shop, fixed={"steps": 5}, replications=2).stock.values.tolist() == [expected] * 2 and 5 in expected


def test_a_step_that_no_event_calls_is_refused_unless_it_drives_the_simulator(run):
    class Idle(Shop):
        def __init__(self, seed=None):
            super().__init__(DEVSimulator(), seed)

    class Driving(Idle):
        def step(self):
            self.simulator.run_for(1)
            super().step()

    with pytest.raises(sweep.SweepError, match="never called its `step`"):
        run(Idle, fixed={"steps": 3})
    assert run(Driving, fixed={"steps": 3}).stock.values.ravel().tolist() == [0, 5, 5]


@pytest.mark.slow
def test_the_models_and_the_agents_steps_agree_or_the_user_is_told(run):
    class ByType(herd({})):
        def __init__(self, extra=False, seed=None):
            super().__init__(seed=seed)
            self.extra = extra
            self.datacollector = mesa.DataCollector({"now": "steps"}, agenttype_reporters={mesa.Agent: {"w": "weight"}})

        def step(self):
            super().step()
            if self.extra:
                self.datacollector.collect(self)

    cube = run(ByType, fixed={"steps": 2})
    np.testing.assert_equal(cube.now.values, cube["Agent.w"].max("agent").values)
    with pytest.warns(UserWarning, match="collects more than once in a step"):
        run(ByType, fixed={"steps": 2, "extra": True})
