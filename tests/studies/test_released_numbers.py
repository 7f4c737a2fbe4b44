"""Each built-in model gives the numbers that a release gave, unless its package lists a revision.

`FOLDER/released/MODEL-COMMIT.zip` holds a sweep file, the model's defaults, and the cube that the release made.
Maths libraries differ in the last bits, so set SWEEP_EXACT=1 only on a machine like the one that made them.
"""

import inspect
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.studies._catalogue import models

TOLERANCE = 0 if os.environ.get("SWEEP_EXACT") else 1e-6
# The audit gives the second only if it has time to repeat an old run.
AUDIT_SAYS = {
    "rule_welfare": "All replications of each point are identical",  # the model is not random
    # An output has been added since:
    "(regret|rule_welfare)-7f4d273": "The model no longer repeats .* differs in coarse_sacrifice\\.",
}


def case(archive):
    expected = [text for name, text in AUDIT_SAYS.items() if re.match(name, archive.stem)]
    marks = [pytest.mark.filterwarnings(f"ignore:{text}") for text in expected]
    return pytest.param(archive, id=archive.stem, marks=marks)


@pytest.mark.parametrize("archive", [case(each) for each in sorted(Path(__file__).parent.glob("*/released/*.zip"))])
def test_a_model_continues_its_old_cube_with_the_same_numbers(archive, project, run):
    shutil.unpack_archive(archive, ".")
    old, model = xr.open_zarr("cube").load(), models()[archive.stem.rpartition("-")[0]]
    revisions = model.revisions[old.attrs.get("revision", 0) :]
    former = {name: value for revision in reversed(revisions) for name, value in revision.former_defaults.items()}

    parameters = inspect.signature(model.function).parameters
    for name, default in json.loads(Path("parameters.json").read_text()).items():
        assert default is None or former.get(name, parameters[name].default) == default
    if revisions:
        with pytest.raises(sweep.SweepError, match=f"numbers of {model.name} have changed"):
            run("sweep.json", store="cube")
    if all(revision.former_defaults for revision in revisions):
        fresh = run("sweep.json", fixed=former)
        for name in old.data_vars:
            np.testing.assert_allclose(fresh[name], old[name], rtol=TOLERANCE, atol=TOLERANCE, err_msg=name)
        grown = run("sweep.json", fixed=former, replications=4, store="cube")
        assert (grown.status == 1).all()
        xr.testing.assert_equal(grown[list(old.data_vars)].isel(replication=slice(3)), old)
