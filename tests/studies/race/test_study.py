import pytest

import sweep
from sweep import studies


@pytest.fixture(scope="module")
def cubes():
    quiet = {"replications": 2, "workers": 0, "progress": False}
    return {
        "race": sweep.run("race", fixed={"periods": 60, "agents": 2}, **quiet),
    }


def test_the_race_ranks_by_when_agents_keep_a_good_rule_and_names_what_matters(cubes):
    cube = cubes["race"]
    lucky = (cube.learner == "euler") & ((cube.period == 2) | (cube.period >= 40))
    steady = (cube.learner == "regret") & (cube.period >= 20)
    driver = cube.gain.where(cube.learner == "euler", cube.N)
    picture, standings = studies.views(
        cube.assign(good_share=0 * cube.good_share + (lucky | steady), sacrifice=0 * cube.sacrifice + 1 + driver)
    )
    assert "under regret (20 periods), then euler (40 periods)." in picture.finding
    assert standings.table["what matters"].tolist()[:2] == ["N", "gain"]


def test_only_finished_runs_count(cubes, assert_only_finished_runs_count):
    for cube in cubes.values():
        assert_only_finished_runs_count(cube)
