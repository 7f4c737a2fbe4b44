import numpy as np

import sweep
from sweep.analysis import failures, report
from sweep.analysis._failures import warning_counts


def test_failures_are_grouped_by_message_and_located(recwarn):
    def model(x: int, rule: str) -> float:
        if x >= 4 and rule == "b":
            raise ValueError(f"x1 is {x / 3}")
        return 1 / x if rule == "c" else 0.0

    cube = sweep.run(model, {"x": list(range(6)), "rule": ["a", "b", "c"]}, replications=3, workers=0, progress=False)
    common, rare = failures(cube).to_dict("records")
    assert (common["message"], common["count"], common["points"]) == ("ValueError: x1 is #", 6, 2)
    assert common["where"] == "only where x ≥ 4 and rule = b (all 6 runs there)"
    assert (common["point"], common["replication"]) == ({"x": 4, "rule": "b"}, 0)
    assert "raise ValueError" in common["traceback"]
    assert rare["where"] == "only at x = 0, rule = c (all 3 runs there)"


def test_no_pattern_is_invented_for_random_failures(make_cube):
    rng = np.random.default_rng(0)
    points = {name: rng.random(200) for name in "abcde"}
    statuses = np.where(rng.random((20, 200, 10)) < 0.02, 2, 1)
    found = [failures(make_cube({}, points=points, status=each, failure="E: x"))["where"].item() for each in statuses]
    assert sum("no pattern" not in each for each in found) <= 2  # under one in a hundred does by chance


def test_a_cube_without_failures_gives_an_empty_table(make_cube):
    table = failures(make_cube({"y": [1.0]}))
    assert table.empty and {"message", "count", "where", "traceback"} <= set(table)


def test_the_audit_leads_the_report_and_warnings_are_counted_by_run(make_cube, tmp_path):
    cube = make_cube({"y": np.ones(4)}, status=[1, 1, 1, 0])
    assert warning_counts(cube) == []
    texts = np.array(["W: step 1\nW: step 2", "W: step 3\nV: <3 left", "", "V: stale"], object)
    cube = cube.assign(run_warnings=("replication", texts)).assign_attrs(audit='["Seed the generator."]')
    assert warning_counts(cube) == [("W: step #", 2), ("V: <3 left", 1)]
    page = report(cube, tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.split("<li")[2].startswith(' class="alarming">Seed the generator.')
    assert "2 runs warned “W: step #”" in page and "V: &lt;3 left" in page
