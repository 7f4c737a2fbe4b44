"""What a release made public is still there, and takes what it took."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
TODAY = runpy.run_path(str(HERE / "record.py"))["surface"]()
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=sorted(HERE.glob("releases/*/surface.json")), ids=lambda file: file.parent.name)
def released(request):
    return json.loads(request.param.read_text())


def test_every_call_still_works(released):
    for name, before in released["python"].items():
        now = TODAY["python"][name]
        if before is not None:
            positional = [each for each in before if each["kind"] in POSITIONAL]
            assert now[: len(positional)] == positional, name
            assert all(each in now for each in before), name
            assert all("default" in each or "VAR" in each["kind"] for each in now if each not in before), name


def test_a_model_that_names_a_public_function_keeps_its_fingerprint(released):
    assert released.get("modules", {}).items() <= TODAY["modules"].items()  # the first release did not record them


def test_every_command_and_flag_still_works(released):
    for command, flags in released["commands"].items():
        assert flags.items() <= TODAY["commands"][command].items(), command


def test_every_study_and_output_is_still_there(released):
    assert set(released.get("studies", ())) <= set(TODAY["studies"])  # the first release recorded neither
    for model, outputs in released.get("outputs", {}).items():
        assert set(outputs) <= set(TODAY["outputs"][model]), model


def test_every_key_of_the_sweep_file_is_still_known(released):
    assert set(released["keys"]) <= set(TODAY["keys"])
