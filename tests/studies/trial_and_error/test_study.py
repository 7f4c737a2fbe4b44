import pytest

import sweep


def test_part_of_the_trial_and_error_study_is_checked_and_drawn():
    cube = sweep.run("trial_and_error", factors={"N": [10], "M": [1, 10]}, replications=1000, workers=0)
    checks = sweep.studies.check(cube).set_index("figure")
    figure = "Table 3.2 top panel, mean sacrifice, N = 10, M = 10"
    assert checks.measured[figure] == pytest.approx(
        cube.sacrifice.sel(N=10, M=10, estimator="absolute", agents=1).mean()
    )
    assert (checks.published[figure], checks.verdict[figure]) == (0.122, "met")
    assert checks.verdict["Table 3.2 top panel, mean sacrifice, N = 50, M = 10"] == "not run"
    assert "missed" not in set(checks.verdict)
    assert sweep.studies.check(cube.assign(sacrifice=cube.sacrifice + 0.05)).verdict.eq("missed").any()
    assert [view.figure is not None for view in sweep.studies.views(cube)] == [True, True, True, True, False]
