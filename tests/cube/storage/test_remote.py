"""A cube on S3, against a local server."""

import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr
from fsspec.config import conf

import sweep
from sweep.cube._storage import lease, object_store
from sweep.cube._storage.storage import LOCK, storage_at

MODEL = """
    import os
    import time

    def model(rng, x):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        return {"a": rng.random(), "path": rng.random(x), "name": str(x)}
"""


@pytest.fixture(scope="module")
def bucket():
    import s3fs
    from moto.server import ThreadedMotoServer

    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "test")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setenv("FSSPEC_S3_ENDPOINT_URL", endpoint)
        patch.setitem(conf, "s3", {"endpoint_url": endpoint})
        s3fs.S3FileSystem().mkdir("cubes")
        yield "s3://cubes"
        server.stop()


@pytest.mark.slow
def test_a_cube_on_s3_is_locked_survives_a_kill_and_grows(bucket, project, run):
    project.write("model.py", MODEL)
    project.write("s.toml", 'model = "model.py:model"\nreplications = 50\nfactors.x = [1, 3]')
    address = f"{bucket}/s.zarr"
    driver = project.start("run", "s.toml", "-o", address, "--workers", 0, env={**os.environ, "PAUSE": "0.2"})
    project.wait_until(lambda: b'"path"' in (storage_at(address).read("zarr.json") or b""))
    with pytest.raises(sweep.SweepError, match="Another sweep is writing"):
        run("s.toml", store=address)
    driver.kill()
    driver.wait()
    assert 0 < (sweep.open(address).status == 1).sum() < 100
    grown = run("s.toml", {"x": [1, 2, 3]}, store=address)
    xr.testing.assert_equal(grown, run("s.toml", {"x": [1, 2, 3]}))
    xr.testing.assert_equal(xr.open_zarr(address), grown)
    assert list(run(lambda: 1, store=address, overwrite=True).data_vars) == ["value", "status"]


def test_another_machines_lease_expires_and_a_writer_that_lost_it_stops(bucket, run, monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.6)
    address, stranger = f"{bucket}/lease.zarr", json.dumps({"machine": "elsewhere", "token": "theirs"}).encode()
    storage_at(address).write(LOCK, stranger)
    assert run(lambda: 1, store=address).value == 1

    def usurped():
        thread = threading.Thread(target=storage_at(address).write, args=(LOCK, stranger))
        thread.start()
        thread.join()
        return 2

    with pytest.raises(sweep.SweepError, match="taken it over"):
        run(usurped, store=address, overwrite=True)
    assert sweep.open(address).value == 1


@pytest.mark.slow
@pytest.mark.parametrize("stalls_at", ["value/c", "zarr.json"])
def test_a_writer_that_wakes_after_a_takeover_changes_nothing(bucket, run, monkeypatch, stalls_at):
    """`stalls_at` starts the key of the request at which the first writer freezes, once its runs have begun."""
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.4)
    address, request = f"{bucket}/{stalls_at.replace('/', '-')}.zarr", object_store.S3Store._request
    stalled, woken, first = threading.Event(), threading.Event(), []

    def held_up(objects, method, key, **options):
        if not first:
            first.append(objects)
        if objects is first[0] and method != "head_object":
            if os.environ.get("BEGUN") and key.startswith(stalls_at):
                stalled.set()
            if stalled.is_set():
                assert woken.wait(60)
        return request(objects, method, key, **options)

    def model(rng, x):
        os.environ["BEGUN"] = "yes"
        return rng.random(x)

    monkeypatch.setenv("BEGUN", "")  # a variable that the model set would be part of its fingerprint
    monkeypatch.setattr(object_store.S3Store, "_request", held_up)
    with ThreadPoolExecutor(1) as pool:
        sleeper = pool.submit(run, model, {"x": [1]}, replications=2, store=address)
        try:
            assert stalled.wait(60)
            expected = run(model, {"x": [1]}, replications=5, store=address)
        finally:
            woken.set()
        with pytest.raises(sweep.SweepError, match="taken it over"):
            sleeper.result()
    assert expected.value.count() == 5
    xr.testing.assert_identical(xr.open_zarr(address), expected)


def test_a_missing_bucket_is_named(bucket, run):
    with pytest.raises(sweep.SweepError, match="cannot be written"):
        run(lambda: 1, store="s3://absent/c.zarr")
