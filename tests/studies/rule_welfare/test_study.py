from sweep import studies


def test_the_welfare_study_meets_its_published_values(run, verdicts):
    cube = run("welfare", factors={"kappa": [0.15, 0.233, 0.25, 1.0], "target": [1.0, 1.2, 1.243, 1.4]})
    assert verdicts(cube).verdict.value_counts().to_dict() == {"met": 12, "known difference": 3, "shown": 2}
    first, second, values = studies.views(cube)
    assert "kappa = 0.15, target = 1.4" in first.finding and "kappa = 0.233, target = 1.243" in second.finding
    assert len(values.table) == 7
    assert set(verdicts(cube.assign(status=cube.status * 0)).verdict) == {"not run"}
