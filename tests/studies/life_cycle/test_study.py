import numpy as np
import pytest


def test_the_contours_are_lowest_where_the_data_came_from(run, tmp_path, verdicts, drawn):
    # On the sweep's own draws, because along so flat a valley a little noise moves the lowest point far.
    medians = run("life_cycle", factors={"risk_aversion": [3.3], "discount": [0.987]}).median_wealth.values.ravel()
    rows = [f"{median + gap},{group},1" for group, median in enumerate(medians, 1) for gap in np.linspace(-2, 2, 81)]
    (tmp_path / "data.csv").write_text("\n".join(["wealth_income_ratio,age_group,weight", *rows]))
    discounts = {"low": 0.98, "high": 0.994, "steps": 8}  # a coarser spline would misplace the narrow valley
    factors = {"risk_aversion": [2.8, 3.0, 3.2, 3.4, 3.6, 3.8], "discount": discounts}
    cube = run("life_cycle", factors=factors, fixed={"data": str(tmp_path / "data.csv")})
    for each in (cube, cube.drop_vars("objective")):
        found = verdicts(each)
        assert found.measured["Best risk_aversion, Econ-ARK"] == pytest.approx(3.3, abs=0.2)
        assert found.measured["Best discount, Econ-ARK"] == pytest.approx(0.987, abs=0.004)
        assert found.verdict["Best discount, Econ-ARK"] == "missed"
    assert len(drawn(cube)) == 2
    cube.status[0, 0] = 0
    assert set(verdicts(cube).verdict) == {"not run"} and not drawn(cube)
