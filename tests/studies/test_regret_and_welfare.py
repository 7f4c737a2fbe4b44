import numpy as np
import pytest

import sweep
from sweep import studies


@pytest.fixture(scope="module")
def regret_cube():
    factors = {"N": [3, 11], "D": [13, 101, 301]}
    return sweep.run("regret", factors=factors, replications=24, workers=0, progress=False)


def verdicts(cube):
    return studies.check(cube).set_index("figure")


def test_medians_are_over_the_last_25_episodes_of_each_ragged_series(regret_cube):
    table = verdicts(regret_cube)
    for N, D in (3, 13), (11, 101), (11, 301):
        paths = regret_cube.sacrifice.sel(N=N, D=D).dropna("episode").values
        assert table.measured[f"Table 2.3 median, N = {N}, D = {D}"] == np.median(paths[:, -25:])
    medians = table[table.index.str.startswith("Table")]
    assert (len(medians), (medians.criterion == "within 0.02").sum(), medians.measured.notna().sum()) == (37, 24, 6)


def test_a_wrong_cube_misses_even_where_a_difference_is_known(regret_cube):
    table = verdicts(regret_cube.assign(sacrifice=regret_cube.sacrifice + 0.1))
    assert table.verdict["Table 2.3 median, N = 11, D = 301"] == "missed"
    assert table.verdict["The same without trapped agents, N = 11, D = 101"] == "missed"


def test_only_finished_runs_count(regret_cube):
    cube = regret_cube.assign(status=regret_cube.status.where(regret_cube.replication % 2 == 1, 0))
    expected = np.median(cube.sacrifice.sel(N=11, D=301).values[1::2, 8:33])
    assert verdicts(cube).measured["Table 2.3 median, N = 11, D = 301"] == expected
    views = list(studies.views(cube))
    assert sum(view.figure is not None for view in views) == 3
    assert views[-1].table.agents.tolist() == [12] * 6

    empty = cube.assign(status=cube.status * 0)
    assert set(verdicts(empty).verdict) == {"not run"} and not list(studies.views(empty))


def test_the_welfare_study_meets_its_published_values(run):
    cube = run("welfare", factors={"kappa": [0.15, 0.233, 0.25, 1.0], "target": [1.0, 1.2, 1.243, 1.4]})
    assert verdicts(cube).verdict.value_counts().to_dict() == {"met": 12, "known difference": 3}
    first, second, values = studies.views(cube)
    assert "kappa = 0.15, target = 1.4" in first.finding and "kappa = 0.233, target = 1.243" in second.finding
    assert len(values.table) == 7
    assert set(verdicts(cube.assign(status=cube.status * 0)).verdict) == {"not run"}
