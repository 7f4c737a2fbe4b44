import numpy as np
import pytest

from sweep import studies
from sweep.analysis._style import encode
from sweep.models._builtin.life_cycle import life_cycle
from sweep.studies._framework import published

SHORT = {"periods": 2000, "test_periods": 100}


def verdicts(cube):
    return studies.check(cube).set_index("figure")


def drawn(cube):
    views = list(studies.views(cube))
    assert all(encode(view.figure, "svg") for view in views if view.figure is not None)
    return views


def test_table_2_averages_to_its_totals_once_its_rows_are_swapped():
    for method in ("nearest_neighbour", "moments"):
        rows = published("krusell_smith")[method]["group_mean_capital"][1:]
        for (total, employed, unemployed), rate in zip(rows, (0.1, 0.04), strict=True):
            assert (1 - rate) * employed + rate * unemployed == pytest.approx(total, abs=0.002)


def test_a_short_krusell_smith_study_misses_what_needs_the_full_length(run):
    cube = run("krusell_smith", fixed=SHORT | {"grid_points": 30, "regression_periods": 1000})
    found, learned = verdicts(cube), cube.sel(metric="kernel", td_weight=0.5, replication=0).mean_capital
    gap = found.loc["Table 2 gap in mean capital between the methods, %"]
    assert gap.measured == pytest.approx(100 * abs(learned[0] / learned[1] - 1)) and gap.verdict == "missed"
    assert set(found.verdict[found.index.str.contains("Bellman")]) == {"not run"}
    assert len(drawn(cube)) == 3
    cube["status"] = cube.status.where(cube.method == "moments", 0)
    assert verdicts(cube).verdict["Table 2 mean capital, nearest neighbour"] == "not run" and len(drawn(cube)) == 2


def test_the_grid_study_reads_each_cell_from_its_own_run(run):
    cube = run("krusell_smith_grids", factors={"grid_points": [501], "grid_power": [1.0, 4.0]}, fixed=SHORT)
    found = verdicts(cube)
    row = found.loc["Table 3 largest Euler error, %, 501 points, power 4"]
    assert (row.published, row.measured) == (0.6313, cube.euler_error_max.sel(grid_power=4).item())
    assert found.measured.notna().sum() == 5 and len(drawn(cube)) == 1


def test_the_contours_are_lowest_where_the_data_came_from(run, tmp_path):
    medians = life_cycle(np.random.default_rng(0), 3.3, 0.987)["median_wealth"]
    rows = [f"{median + gap},{group},1" for group, median in enumerate(medians, 1) for gap in np.linspace(-2, 2, 81)]
    (tmp_path / "data.csv").write_text("\n".join(["wealth_income_ratio,age_group,weight", *rows]))
    factors = {"risk_aversion": [2.8, 3.0, 3.2, 3.4, 3.6, 3.8], "discount": [0.975, 0.98, 0.985, 0.99, 0.995]}
    cube = run("life_cycle", factors=factors, fixed={"data": str(tmp_path / "data.csv")})
    for each in (cube, cube.drop_vars("objective")):
        found = verdicts(each)
        assert found.measured["Best risk_aversion, Econ-ARK"] == pytest.approx(3.3, abs=0.2)
        assert found.measured["Best discount, Econ-ARK"] == pytest.approx(0.987, abs=0.004)
        assert found.verdict["Best discount, Econ-ARK"] == "missed"
    assert len(drawn(cube)) == 2
    cube.status[0, 0] = 0
    assert set(verdicts(cube).verdict) == {"not run"} and not drawn(cube)
