import itertools
import json
import os
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def make_cube():
    return _make_cube


def _make_cube(outputs, *, grid=None, points=None, status=None, failure=None, own=None, **spec):
    """A cube as the engine lays it out, from arrays over (factors or point, replication, own dimensions)."""
    grid, own = grid or {}, own or {}
    dims = (*(["point"] if points else []), *grid, "replication")
    shape = np.shape(status if status is not None else next(iter(outputs.values())))[: len(dims)]
    status = np.ones(shape, np.int8) if status is None else np.asarray(status, np.int8)
    coords = {**grid, "replication": np.arange(shape[-1])}
    if points:
        coords |= {"point": np.arange(shape[0])} | {name: ("point", values) for name, values in points.items()}
    variables = {"status": (dims, status)}
    for name, values in outputs.items():
        values = np.asarray(values)
        extra = own.get(name, [f"{name}_{axis}" for axis in range(values.ndim - len(dims))])
        coords |= {dim: np.arange(size) for dim, size in zip(extra, values.shape[len(dims) :], strict=True)}
        kind = {"b": "boolean", "i": "integer", "f": "real"}.get(values.dtype.kind, "text")
        variables[name] = ((*dims, *extra), values if kind == "text" else values.astype(float), {"kind": kind})
    if failure is not None:
        variables["failure"] = (dims, np.where(status == 2, failure, "").astype(object))
    design = {"kind": spec.pop("kind", "lhs" if points else "grid"), "where": spec.pop("where", None)}
    factors = {name: np.asarray(levels).tolist() for name, levels in grid.items()}
    spec = {"model": "m.py:f", "replications": shape[-1], "seed": 0, "design": design, "factors": factors, **spec}
    return xr.Dataset(variables, coords, {"sweep": json.dumps(spec), "outputs": json.dumps(list(outputs))})


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip(f"No browser to open the report in: none of {', '.join(names)} is on the PATH")
    opened = Browser(program, tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


class Browser:
    """Headless Chromium, driven by the DevTools protocol over its standard streams. No name resolves in it."""

    def __init__(self, program, profile):
        flags = [
            "--headless",
            "--remote-debugging-pipe",
            f"--user-data-dir={profile}",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--no-proxy-server",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-features=MediaRouter,DnsOverHttps",
            "--disable-sync",
            "--disable-gpu",
            "--no-first-run",
            *["--no-sandbox"] * (os.geteuid() == 0),  # Chromium refuses to start as root without it
        ]
        self._log = profile / "stderr.txt"
        # The protocol uses descriptors 3 and 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", program, *flags, "about:blank"]
        # Whatever its flags, Chromium looks up a route to a public address. So where possible it gets no network.
        offline = ["unshare", "--net", *["--map-current-user"] * (os.geteuid() != 0)]
        if shutil.which("unshare") and not subprocess.run([*offline, "true"], capture_output=True).returncode:
            command = [*offline, *command]
        with self._log.open("w") as log:
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log)
        self._unread, self._ids, self._session, self.events = b"", itertools.count(1), {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Network", "Log", "Runtime", "Page"):
            self.call(f"{domain}.enable")

    def open(self, path, width=1000):
        """Load a file. Returns the addresses that it asked for, and what it wrote to the console."""
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._named("Page.loadEventFired"):
            self.events.append(self._receive())
        self.evaluate("new Promise(requestAnimationFrame)")
        requests = [each["request"]["url"] for each in self._named("Network.requestWillBeSent")]
        return requests, self._named("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")

    def evaluate(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)["result"][
            "value"
        ]

    def call(self, method, **params):
        number = next(self._ids)
        self._process.stdin.write(
            json.dumps({"id": number, "method": method, "params": params, **self._session}).encode()
        )
        self._process.stdin.write(b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != number:
            self.events.append(message)
        return message["result"]

    def close(self):
        self._process.terminate()
        self._process.communicate(timeout=30)

    def _named(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def _receive(self):
        while b"\0" not in self._unread:
            more = self._process.stdout.read1(1 << 20)
            assert more, f"The browser ended: {self._log.read_text()}"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
