import os
import re
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
from hypothesis import settings

# No Ray that a test starts may contact an outside address, nor may a test join the developer's own cluster.
os.environ.update(
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="disabled",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    RAY_worker_niceness="0",
)
os.environ.pop("RAY_ADDRESS", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    """Leave out the slow tier, unless tests are chosen with -m or -k, or by naming their file."""
    if config.option.markexpr or config.option.keyword:
        return
    named = {(config.invocation_params.dir / argument.partition("::")[0]).resolve() for argument in config.args}
    slow = [item for item in items if item.get_closest_marker("slow") and item.path.resolve() not in named]
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if item not in slow]


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """Idle BLAS threads spin, which can make a test twenty times slower while the other core is busy."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture(autouse=True)
def no_report_hides_a_warning(request):
    """A warning is an exception here, and a report turns an exception into a line of its page and goes on."""
    folder = request.getfixturevalue("tmp_path") if "tmp_path" in request.fixturenames else None
    yield
    for page in folder.glob("*.html") if folder else ():
        assert re.findall(r"could not be made\. \w*Warning.*", page.read_text(encoding="utf-8")) == []


class Project:
    """An empty working folder, in which to write files and run the command."""

    def __init__(self, path):
        self.path = path
        self._started = []

    def write(self, name, text):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return self.path / name

    def start(self, *arguments, **options):
        command = [sys.executable, "-P", "-m", "sweep", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self._started.append(subprocess.Popen(command, cwd=self.path, **pipes | options))
        return self._started[-1]

    def sweep(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        out, err = process.communicate()
        assert process.returncode == status, f"{out}\n{err}"
        return subprocess.CompletedProcess(process.args, status, out, err)

    def calls(self):
        """The lines that a model has appended to calls.log."""
        log = self.path / "calls.log"
        return log.read_text().splitlines() if log.exists() else []

    def wait_until(self, condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.01)

    def close(self):
        for process in self._started:
            with process:  # which closes its pipes and waits for it
                process.kill()


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project = Project(Path(tmp_path))
    yield project
    project.close()


@pytest.fixture
def run():
    """`sweep.run` in this process, with no progress lines."""
    import sweep

    return lambda *arguments, **options: sweep.run(*arguments, **{"workers": 0, "progress": False} | options)
