import subprocess
import sys


def test_garbage_is_still_collected_once_dask_has_been_imported_during_a_pause():
    code = """
import gc
from sweep._core.machine.garbage import lasting
with lasting():
    import dask.array
dask.array.ones(4)[1:].compute()
assert gc.isenabled() and gc.get_threshold()[0]
"""
    subprocess.run([sys.executable, "-c", code], check=True)
