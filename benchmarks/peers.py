"""The trivial sweep in other tools: `python peers.py PEER REPLICATIONS`, in a scratch folder.

Each builds one generator per run from the point and the replication, saves its results in its own way, and returns
them as an array of points by replications, which is checked as sweep's own is.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from workloads import trivial

POINTS, WORKERS = 100, 2


def one_run(x, replication):
    return trivial(np.random.default_rng(int(x) * 2**32 + int(replication)), x)["y"]


def one_point(x, replications):
    return [one_run(x, replication) for replication in range(replications)]


def by_hand(replications):
    with ProcessPoolExecutor(WORKERS) as pool:
        values = np.array(list(pool.map(one_point, range(POINTS), [replications] * POINTS)))
    np.save("result.npy", values)
    return values


def _xyzpy_runner():
    import xyzpy

    return xyzpy.Runner(one_run, var_names="y")


def _saved(dataset):
    dataset.to_zarr("result.zarr", mode="w", consolidated=False)
    return dataset["y"].transpose("x", "replication").values


def xyzpy(replications, **options):
    combos = {"x": range(POINTS), "replication": range(replications)}
    return _saved(_xyzpy_runner().run_combos(combos, verbosity=0, **options or {"num_workers": WORKERS}))


def xyzpy_serial(replications):
    return xyzpy(replications, parallel=False)


def xyzpy_batches(replications):
    """Its way of running on a cluster: sow batches on disk, grow them, and reap."""
    crop = _xyzpy_runner().Crop(name="trivial", parent_dir=".", num_batches=POINTS)
    crop.sow_combos({"x": range(POINTS), "replication": range(replications)}, verbosity=0)
    crop.grow_missing(num_workers=WORKERS, verbosity=0)
    return _saved(crop.reap())


def pipefunc(replications):
    """Results are gathered in memory and saved once, which is faster than its default of a file per run."""
    from pipefunc import PipeFunc, Pipeline

    pipeline = Pipeline([PipeFunc(one_run, output_name="y", mapspec="x[i], replication[j] -> y[i, j]")])
    inputs = {"x": list(range(POINTS)), "replication": list(range(replications))}
    with ProcessPoolExecutor(WORKERS) as pool:
        result = pipeline.map(inputs, "results", executor=pool, storage="dict", chunksizes=replications)
    return np.array(result["y"].output.tolist(), float)


def _ema_run(x=0, replication=0):
    return {"y": one_run(x, replication)}


def ema_workbench(replications):
    import ema_workbench as ema

    model = ema.Model("trivial", function=_ema_run)
    model.uncertainties = [ema.IntegerParameter("x", 0, POINTS), ema.IntegerParameter("replication", 0, replications)]
    model.outcomes = [ema.ScalarOutcome("y")]
    runs = [ema.Scenario(x=x, replication=r) for x in range(POINTS) for r in range(replications)]
    with ema.MultiprocessingEvaluator(model, n_processes=WORKERS) as evaluator:
        results = evaluator.perform_experiments(runs)
    ema.save_results(results, "result.tar.gz")
    return results[1]["y"].reshape(POINTS, replications)


def ray_tune(replications):
    from sweep.cluster._embedded import loopback_only

    with loopback_only():
        import ray
        from ray import tune

        ray.init(address="local", num_cpus=WORKERS, resources={"TPU": 0}, _node_ip_address="127.0.0.1")
        space = {"x": tune.grid_search(range(POINTS)), "replication": tune.grid_search(range(replications))}
        results = tune.Tuner(
            lambda config: {
                "y": config["x"] + np.random.default_rng(config["x"] * 2**32 + config["replication"]).random()
            },
            param_space=space,
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(storage_path=str(Path("results").resolve()), verbose=0),
        ).fit()
        table = results.get_dataframe().pivot(index="config/x", columns="config/replication", values="y")
        ray.shutdown()
    return table.to_numpy()


def verify(values, shape):
    """Every run is there, differs from the others, and is its point's x plus a uniform draw."""
    draws = values - np.arange(shape[0])[:, None]
    assert values.shape == shape and draws.min() >= 0 and draws.max() <= 1
    assert abs(draws.mean() - 0.5) < 5 / np.sqrt(12 * draws.size)
    assert len(np.unique(draws.ravel()[:10_000])) == min(draws.size, 10_000)


if __name__ == "__main__":
    verify(globals()[sys.argv[1]](int(sys.argv[2])), (POINTS, int(sys.argv[2])))
