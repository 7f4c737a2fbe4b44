import random

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import sweep
from sweep.models._inputs import streams


def draw(rng, a=0, b=0):
    return rng.random()


def test_a_run_depends_only_on_seed_values_and_replication(run):
    whole = run(draw, {"a": [1, 2, 3], "b": ["x", "y"]}, replications=6)
    part = run(draw, {"b": ["y"], "a": [3.0, 1.0]}, replications=4)
    xr.testing.assert_equal(part.value.transpose("a", ...), whole.value.sel(a=[3, 1], b=["y"], replication=range(4)))
    assert len(np.unique(whole.value)) == whole.value.size
    assert not np.isin(run(draw, {"a": [1, 2, 3], "b": ["x", "y"]}, seed=1).value, whole.value).any()


def test_swapping_two_factors_values_changes_the_stream(run):
    values = run(draw, {"a": [1, 2], "b": [1, 2]}).value
    assert values.sel(a=1, b=2) != values.sel(a=2, b=1)


def test_common_random_numbers_share_a_stream_across_points(run):
    values = run(draw, {"a": [1, 2]}, replications=5, common_random_numbers=True).value.values
    assert (values[0] == values[1]).all() and len(set(values[0])) == 5


def test_the_moved_generator_is_a_fresh_philox(run):
    def mixed(rng, a):
        return {"odd": rng.integers(0, 9, 3, dtype=np.uint32), "normal": rng.standard_normal(3)}

    cube = run(mixed, {"a": [7]}, replications=3)
    key = streams.point_keys({"a": np.array([7])}, 1, 0)[0]
    for replication in range(3):
        expected = mixed(np.random.Generator(np.random.Philox(key=key, counter=[0, 0, 0, replication])), 7)
        for name, values in expected.items():
            assert (cube[name].sel(a=7, replication=replication) == values).all()


def test_streams_are_uniform_and_uncorrelated_between_neighbours(run):
    values = run(draw, {"a": range(200)}, replications=200).value.values
    assert scipy.stats.kstest(values.ravel(), "uniform").pvalue > 0.01
    for first, second in ((values[1:], values[:-1]), (values[:, 1:], values[:, :-1])):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02


@pytest.mark.slow
def test_integer_seeds_fit_31_bits_and_never_repeat_within_a_point(run):
    seeds = run(lambda seed: seed, replications=50).value.values
    assert len(set(seeds)) == 50 and seeds.min() >= 0 and seeds.max() < 2**31
    keys = np.array([[123456789123456789, 987654321987654321]], np.uint64)
    assert len(np.unique(streams.narrow_seeds(keys, np.arange(10**6)))) == 10**6


def test_global_generators_inside_numba_are_distinct_and_repeatable(project, run):
    project.write(
        "model.py",
        """
        import random
        import numba
        import numpy as np

        @numba.njit
        def inside():
            return np.random.random(), random.random()

        def model():
            return np.array([*inside(), np.random.random(), random.random()])
        """,
    )
    first = run("model.py:model", replications=30)
    assert len(np.unique(first.value)) == 120
    xr.testing.assert_equal(run("model.py:model", replications=30), first)
    assert (sweep.replay(first, replication=17) == first.value[17]).all()


def test_a_model_with_rng_that_also_draws_globally_is_repeatable(run):
    def careless(rng):
        return scipy.stats.norm.rvs() if rng.random() < 0.3 else 0.0

    cube = run(careless, replications=100)
    drawn = cube.value.values[cube.value.values != 0]
    assert len(set(drawn)) == len(drawn) > 10
    assert [sweep.replay(cube, replication=r, model=careless) for r in range(100)] == cube.value.values.tolist()


def test_spawned_generators_follow_the_run(run):
    def spawning(rng):
        return rng.spawn(2)[1].random()

    cube = run(spawning, replications=20)
    assert len(np.unique(cube.value)) == 20
    assert sweep.replay(cube, replication=11, model=spawning) == cube.value[11]


def test_the_callers_global_generators_are_left_as_they_were(run):
    np.random.seed(5)
    random.seed(5)
    run(lambda: np.random.random() + random.random(), replications=3)
    assert (np.random.random(), random.random()) == (np.random.RandomState(5).random(), random.Random(5).random())


def test_a_batch_model_gives_each_replication_its_own_seed(run):
    @sweep.model(batch=8, dims={"pair": "side"})
    def batched(seeds, a):
        pairs = np.array([np.random.default_rng(seed).random(2) for seed in seeds])
        return {"pair": pairs, "side": ["left", "right"], "ragged": [np.ones(seed % 3 + 1) for seed in seeds.tolist()]}

    cube = run(batched, {"a": [1, 2]}, replications=50)
    assert len(np.unique(cube.pair)) == 200 and cube.side.values.tolist() == ["left", "right"]
    assert set(cube.ragged.count("ragged_dim_0").values.ravel()) == {1, 2, 3}
    assert (sweep.replay(cube, {"a": 2}, replication=33, model=batched)["pair"] == cube.pair[1, 33]).all()


def test_a_batch_model_that_depends_on_its_batch_is_refused(run):
    @sweep.model(batch=4)
    def entangled(seeds):
        return np.random.default_rng(seeds[0]).random(len(seeds))

    with pytest.raises(sweep.SweepError, match="depend on block sizes"):
        run(entangled, replications=20)


def test_a_model_cannot_change_a_fixed_value_for_later_runs(run):
    def appending(rng, items):
        items.append(1)
        return len(items)

    with pytest.warns(UserWarning, match="are identical"):
        assert (run(appending, fixed={"items": [0]}, replications=40).value == 2).all()


@pytest.mark.parametrize("generator", ["np.random.default_rng(0)", "np.random.RandomState(0)", "random.Random(0)"])
def test_a_generator_that_outlives_the_run_is_refused(project, run, generator):
    project.write("model.py", f"import random\nimport numpy as np\nOWN = {generator}\ndef model(): return OWN.random()")
    with pytest.raises(sweep.SweepError, match="outlives the run"):
        run("model.py:model", replications=5, store="c.zarr")
    assert not (project.path / "c.zarr").exists()


def test_a_model_that_draws_only_from_a_global_generator_is_recorded_as_random(project, run):
    assert "randomness" not in run(lambda x: x, {"x": [1, 2]}).attrs
    for _ in range(2):  # resuming runs nothing, and must not forget it
        assert run(lambda x: x + np.random.normal(), {"x": [1, 2]}, store="c.zarr").attrs["randomness"] == "seeded"
