"""What every built-in model promises. A new model is found by listing, and needs a line in TINY only if it is slow."""

import doctest
import inspect
import math
import re
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from sweep._core.errors import SweepError
from sweep._engine.planning.plan import make_plan
from sweep._engine.planning.request import find, with_keys
from sweep.models._contract import options_of
from sweep.models._inputs.signature import signature_of
from sweep.studies._catalogue import models, studies

ONE_ECONOMY = {"risk_aversion": 3.0, "interest": 1.0, "income": "three_point"}  # its surface is computed once
TINY = {
    "euler": {"periods": 20, "agents": 3, "own_weight": 0.5, **ONE_ECONOMY},
    "evolution": {"periods": 20, "agents": 6, "epochs": 2},
    "gradient": {"epochs": 4, "batch": 3, "validation_lives": 9, "max_restarts": 1},
    "gradient_life_cycle": {"epochs": 4, "batch": 3},
    "krusell_smith": {"periods": 1000, "test_periods": 100, "grid_points": 21},
    "life_cycle": {"households": 200},
    "life_cycle_estimate": {"households": 200, "max_evaluations": 5},
    "race": {"periods": 30, "N": 3, "D": 10, "agents": 3},
    "regret": {"periods": 60, "N": 3, "D": 20, **ONE_ECONOMY},
    "trial_and_error": {"N": 3, "M": 1},
}
SEEDS = np.array([0, 2**64 - 1, *range(1, 10)], np.uint64)  # more than a vector holds

every_model = pytest.mark.parametrize("name", models())


def model(name):
    return models()[name].function


@cache
def signature(name):
    return signature_of(model(name), batch=bool(options_of(model(name)).batch))


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    path = tmp_path_factory.mktemp("contract") / "survey.csv"
    rows = [f"{group * share},{group},1" for group in range(1, 8) for share in (0.5, 0.7, 0.9)]
    path.write_text("\n".join(["wealth_income_ratio,age_group,weight", *rows]))
    return path


@pytest.fixture
def tiny(name, survey):
    return TINY.get(name, {}) | ({"data": survey} if "data" in signature(name).parameters else {})


def replicate(name, seeds, settings):
    """The outputs of one run for each seed, called directly."""
    function, options = model(name), options_of(model(name))
    if not options.batch:
        randomness = {"rng": np.random.default_rng, "seed": int}
        return [
            function(**{key: randomness[key](seed) for key in signature(name).random}, **settings) for seed in seeds
        ]
    result, labels = function(seeds, **settings), {dim for dims in options.dims.values() for dim in dims}
    assert all(len(value) == len(seeds) for key, value in result.items() if key not in labels)
    return [{key: value if key in labels else value[row] for key, value in result.items()} for row in range(len(seeds))]


def plan(name, fixed):
    return make_plan(with_keys(find(model(name)), fixed=fixed))


@every_model
def test_it_describes_itself(name):
    options = options_of(model(name))
    assert inspect.getdoc(model(name)).splitlines()[0].endswith(".")
    assert options.outputs and all(options.outputs.values())
    assert options.dims.keys() <= options.outputs.keys()
    for parameter in signature(name).parameters.values():
        assert parameter.description and (parameter.type or parameter.choices), parameter.name
        if not parameter.required:
            assert parameter.convert(parameter.default) == parameter.default


@every_model
def test_its_docstring_explains_each_parameter_and_has_an_example_that_runs(name, project):
    text = inspect.getdoc(model(name))
    arguments = text[text.index("Args:") : text.index("Returns:")]
    assert re.findall(r"^    (\w+): \w", arguments, re.MULTILINE) == list(inspect.signature(model(name)).parameters)
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert outcome.attempted and not outcome.failed


@every_model
def test_it_gives_the_cube_that_it_declares(name, tiny, run):
    replications = 2 if signature(name).random else 1
    cube, options = run(model(name), fixed=tiny, replications=replications), options_of(model(name))
    assert (cube.status == 1).all()
    assert set(cube.data_vars) == {"status", *options.outputs}
    for output in options.outputs:
        assert cube[output].dims == ("replication", *options.dims.get(output, ()))
    assert np.isfinite(cube[next(iter(options.outputs))]).all()


@every_model
def test_a_run_depends_on_its_own_seed_and_on_nothing_else(name, tiny):
    seeds = SEEDS if options_of(model(name)).batch else SEEDS[:2]
    together = replicate(name, seeds, tiny)
    np.testing.assert_equal(replicate(name, seeds[::-1], tiny)[::-1], together)
    np.testing.assert_equal(replicate(name, seeds[-1:], tiny), together[-1:])
    if signature(name).random:
        assert any(not np.array_equal(run[key], together[0][key], equal_nan=True) for run in together for key in run
                   if key in options_of(model(name)).outputs)  # fmt: skip


@pytest.mark.slow
@every_model
def test_absurd_parameters_are_refused_by_name_before_any_run(name, tiny):
    plan(name, tiny)
    for parameter in signature(name).parameters.values():
        absurd = ["no such choice"] if parameter.choices else {int: [-1], float: [-math.inf]}.get(parameter.type, [])
        for value in absurd:
            with pytest.raises(SweepError, match=parameter.name):
                plan(
                    name,
                    tiny | ({"income": "lognormal"} if parameter.name == "income_sd" else {}) | {parameter.name: value},
                )


@pytest.mark.parametrize(
    "name", sorted(models().keys() & {"rule_welfare", "trial_and_error", "gradient_life_cycle", "krusell_smith"})
)
def test_a_risk_aversion_that_rounding_has_moved_off_one_is_log_utility(name, tiny):
    near, exact = (replicate(name, SEEDS[:1], tiny | {"risk_aversion": each}) for each in (1 - 1e-16, 1.0))
    np.testing.assert_equal(near, exact)


def test_listing_the_models_loads_no_compiler():
    imports = "; ".join(f"import {each.package}" for each in models().values())
    code = f"import sys; {imports}; print(*{{'numba', 'scipy', 'ray', 'zarr', 'xarray'}} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip() == ""


@pytest.mark.parametrize("study", studies())
def test_every_study_makes_a_valid_plan(study):
    planned = make_plan(find(study))
    assert planned.spec.study == study and planned.spec.title and planned.spec.description
    assert planned.model.name in models()
    assert planned.feasible.any()
