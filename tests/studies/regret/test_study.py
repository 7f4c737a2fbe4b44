import numpy as np
import pytest

import sweep
from sweep import studies
from sweep.studies.regret._persistence import persistence


@pytest.fixture(scope="module")
def regret_cube():
    factors = {"N": [3, 11], "D": [13, 101, 301]}
    return sweep.run("regret", factors=factors, replications=24, workers=0, progress=False)


def test_medians_are_over_the_last_25_episodes_of_each_ragged_series(regret_cube, verdicts):
    table = verdicts(regret_cube)
    for N, D in (3, 13), (11, 101), (11, 301):
        paths = regret_cube.coarse_sacrifice.sel(N=N, D=D).dropna("episode").values
        for name, level in ("10th percentile", 10), ("median", 50), ("90th percentile", 90):
            measured = table.measured[f"Table 2.3 {name}, N = {N}, D = {D}"]
            assert measured == pytest.approx(np.percentile(paths[:, -25:], level))
    medians = table[table.index.str.contains("median")]
    assert (len(medians), (medians.criterion == "within 0.02").sum(), medians.measured.notna().sum()) == (37, 37, 6)
    assert (medians.measured - medians.published).abs().max() < 0.035  # of 24 agents only


def test_a_wrong_cube_misses_even_where_a_difference_is_known(regret_cube, verdicts):
    table = verdicts(regret_cube.assign(coarse_sacrifice=regret_cube.coarse_sacrifice + 0.5))
    assert set(table.verdict[table.index.str.startswith("Table")]) == {"missed", "not run"}


def test_runs_from_before_the_coarse_sacrifice_are_scored_from_their_rules(regret_cube, verdicts):
    grown = regret_cube.assign(coarse_sacrifice=regret_cube.coarse_sacrifice.where(regret_cube.replication > 20))
    old = regret_cube.drop_vars("coarse_sacrifice").assign_attrs(revision=0)
    for cube in grown, old:
        np.testing.assert_allclose(verdicts(cube).measured, verdicts(regret_cube).measured, atol=1e-3)
    assert "made before a correction" in verdicts(old).note["Table 2.3 median, N = 5, D = 13"]


def test_persistence_has_its_known_values():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((4000, 25))
    assert persistence(noise) == pytest.approx((0, 25 / (1 + 24 * 0.9), 2.13), abs=0.03)
    assert persistence(noise[:, :1] + np.arange(25)) == pytest.approx((1, 25, 25))
    halfway = noise + rng.standard_normal((4000, 1))  # a correlation of 0.5, and so of 0.483 between ranks
    assert persistence(halfway).autocorrelation == pytest.approx(6 / np.pi * np.arcsin(0.25), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("study", "spoilt"), [("regret_value", "error"), ("regret_episode", "sacrifice")])
def test_the_studies_of_single_steps_pass_their_checks_and_can_fail_them(study, spoilt, run, verdicts, drawn):
    cube = run(study, replications=200).load()
    assert set(verdicts(cube).verdict) <= {"met", "known difference"} and len(drawn(cube)) == 2
    assert "missed" in set(verdicts(cube.assign({spoilt: cube[spoilt] + 1})).verdict)
    assert set(verdicts(cube.assign(status=0 * cube.status)).verdict) == {"not run"}


def test_only_finished_runs_count(regret_cube, verdicts):
    cube = regret_cube.assign(status=regret_cube.status.where(regret_cube.replication % 2 == 1, 0))
    expected = np.median(cube.coarse_sacrifice.sel(N=11, D=301).values[1::2, 8:33])
    assert verdicts(cube).measured["Table 2.3 median, N = 11, D = 301"] == pytest.approx(expected)
    views = list(studies.views(cube))
    assert sum(view.figure is not None for view in views) == 4
    assert views[-2].table.agents.tolist() == [12] * 6

    empty = cube.assign(status=cube.status * 0)
    assert set(verdicts(empty).verdict) == {"not run"} and not list(studies.views(empty))


@pytest.mark.slow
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


@pytest.mark.slow
def test_two_workers_give_the_numbers_of_none(run):
    keys = {"factors": {"N": [3, 11], "D": [24, 101]}, "fixed": {"periods": 600}, "replications": 45}
    assert run("regret", **keys).identical(run("regret", **keys, workers=2))
