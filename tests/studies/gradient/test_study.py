import pytest

import sweep


@pytest.fixture(scope="module")
def cubes():
    quiet = {"replications": 2, "workers": 0, "progress": False}
    return {
        "gradient": sweep.run("gradient", **quiet),
        "gradient_life_cycle": sweep.run("gradient_life_cycle", fixed={"epochs": 3}, **quiet),
    }


def test_gradients_tables_are_read_from_their_own_rows(cubes, verdicts):
    cube = cubes["gradient"]
    assert verdicts(cube).measured["Table 1 mean kappa"] == pytest.approx(cube.kappa[0].mean().item())
    table = verdicts(cube.assign(sacrifice=cube.sacrifice.where(cube.epochs != 3, 1.0)))
    assert list(table.index[table.verdict == "missed"]) == ["Table 3 share of good rules, 3 epochs from kappa = 0.5"]


def test_the_best_switch_is_the_one_with_the_least_sacrifice(cubes, verdicts):
    cube = cubes["gradient_life_cycle"]
    table = verdicts(cube.assign(sacrifice=0 * cube.sacrifice + abs(cube.switch_age - 39)))
    assert table.measured["Best switch, the text's decay"] == 39
    assert table.verdict["Best of Figure 7's four switches, the text's decay"] == "missed"


def test_only_finished_runs_count(cubes, assert_only_finished_runs_count):
    for cube in cubes.values():
        assert_only_finished_runs_count(cube)
