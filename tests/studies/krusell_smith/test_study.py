import pytest

from sweep.studies import published

SHORT = {"periods": 2000, "test_periods": 100}


def test_table_2_averages_to_its_totals_once_its_rows_are_swapped():
    for method in ("nearest_neighbour", "moments"):
        rows = published("sweep.studies.krusell_smith", "krusell_smith")[method]["group_mean_capital"][1:]
        for (total, employed, unemployed), rate in zip(rows, (0.1, 0.04), strict=True):
            assert (1 - rate) * employed + rate * unemployed == pytest.approx(total, abs=0.002)


def test_a_short_krusell_smith_study_misses_what_needs_the_full_length(run, verdicts, drawn):
    cube = run("krusell_smith", fixed=SHORT | {"grid_points": 30, "regression_periods": 1000})
    found, learned = verdicts(cube), cube.sel(metric="kernel", td_weight=0.5, replication=0).mean_capital
    gap = found.loc["Table 2 gap in mean capital between the methods, %"]
    assert gap.measured == pytest.approx(100 * abs(learned[0] / learned[1] - 1)) and gap.verdict == "missed"
    assert set(found.verdict[found.index.str.contains("Bellman")]) == {"not run"}
    assert len(drawn(cube)) == 3
    cube["status"] = cube.status.where(cube.method == "moments", 0)
    assert verdicts(cube).verdict["Table 2 mean capital, nearest neighbour"] == "not run" and len(drawn(cube)) == 2


def test_the_grid_study_reads_each_cell_from_its_own_run(run, verdicts, drawn):
    cube = run("krusell_smith_grids", factors={"grid_points": [501], "grid_power": [1.0, 4.0]}, fixed=SHORT)
    found = verdicts(cube)
    row = found.loc["Table 3 largest Euler error, %, 501 points, power 4"]
    assert (row.published, row.measured) == (0.6313, cube.euler_error_max.sel(grid_power=4).item())
    assert found.measured.notna().sum() == 5 and len(drawn(cube)) == 1
