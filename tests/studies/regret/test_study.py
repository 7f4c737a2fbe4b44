import numpy as np
import pytest

import sweep
from sweep import studies


@pytest.fixture(scope="module")
def regret_cube():
    factors = {"N": [3, 11], "D": [13, 101, 301]}
    return sweep.run("regret", factors=factors, replications=24, workers=0, progress=False)


def test_medians_are_over_the_last_25_episodes_of_each_ragged_series(regret_cube, verdicts):
    table = verdicts(regret_cube)
    for N, D in (3, 13), (11, 101), (11, 301):
        paths = regret_cube.sacrifice.sel(N=N, D=D).dropna("episode").values
        assert table.measured[f"Table 2.3 median, N = {N}, D = {D}"] == np.median(paths[:, -25:])
    medians = table[table.index.str.startswith("Table")]
    assert (len(medians), (medians.criterion == "within 0.02").sum(), medians.measured.notna().sum()) == (37, 24, 6)


def test_a_wrong_cube_misses_even_where_a_difference_is_known(regret_cube, verdicts):
    table = verdicts(regret_cube.assign(sacrifice=regret_cube.sacrifice + 0.1))
    assert table.verdict["Table 2.3 median, N = 11, D = 301"] == "missed"
    assert table.verdict["The same without trapped agents, N = 11, D = 101"] == "missed"


def test_only_finished_runs_count(regret_cube, verdicts):
    cube = regret_cube.assign(status=regret_cube.status.where(regret_cube.replication % 2 == 1, 0))
    expected = np.median(cube.sacrifice.sel(N=11, D=301).values[1::2, 8:33])
    assert verdicts(cube).measured["Table 2.3 median, N = 11, D = 301"] == expected
    views = list(studies.views(cube))
    assert sum(view.figure is not None for view in views) == 3
    assert views[-1].table.agents.tolist() == [12] * 6

    empty = cube.assign(status=cube.status * 0)
    assert set(verdicts(empty).verdict) == {"not run"} and not list(studies.views(empty))


@pytest.mark.parametrize(
    ("command", "sweep_file", "message"),
    [
        ("run regert", "", "Did you mean 'regret'?"),
        ("init regert", "", "Did you mean 'regret'?"),
        ("list regert", "", "Did you mean 'regret'?"),
        ("run s.toml", "model = 'regert'", "Did you mean 'regret'?"),
        ("run s.toml", "model = 'regret'\nfactors = {N = [5, 13], D = [13]}", "N = 13, D = 13"),
    ],
)
def test_mistakes_are_named(project, command, sweep_file, message):
    project.write("s.toml", sweep_file)
    assert message in project.sweep(*command.split(), status=2).stderr


def test_it_is_listed_with_its_parameters_and_outputs(project):
    listed = project.sweep("list", "regret").stdout
    assert "periods = 10000" in listed and "sacrifice [episode]" in listed


def test_two_workers_give_the_numbers_of_none(run):
    keys = {"factors": {"N": [3, 11], "D": [24, 101]}, "fixed": {"periods": 600}, "replications": 45}
    assert run("regret", **keys).identical(run("regret", **keys, workers=2))
