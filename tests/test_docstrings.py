"""Every public function, class and method explains its parameters and its result, and has an example that runs."""

import dataclasses
import doctest
import importlib
import inspect
import re
from contextlib import nullcontext

import pytest

NAMESPACES = ("sweep", "sweep.designs", "sweep.analysis", "sweep.analysis.plots", "sweep.studies")


def public_objects():
    names = {}
    for module in map(importlib.import_module, NAMESPACES):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or inspect.isclass(value):
                names.setdefault(value, f"{module.__name__}.{name}")
            for key, member in vars(value).items() if inspect.isclass(value) else ():
                if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
                    names.setdefault(member, f"{names[value]}.{key}")
    return {name: value for value, name in names.items()}


PUBLIC = public_objects()
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if not isinstance(value, property)]


def sections(value):
    """The indented text under each Google-style heading, such as `Args:`."""
    return dict(re.findall(r"^(\w+):\n((?:    .*\n|\n)+)", inspect.cleandoc(value.__doc__ or "") + "\n", re.MULTILINE))


def entries(section):
    return set(re.findall(r"^    \**(\w+): \S", section, re.MULTILINE))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    value = PUBLIC[name]
    assert value.__doc__
    found = sections(value)
    if dataclasses.is_dataclass(value):
        assert entries(found.get("Attributes", "")) == {field.name for field in dataclasses.fields(value)}
    elif inspect.isfunction(value):
        signature = inspect.signature(value)
        assert entries(found.get("Args", "")) == set(signature.parameters) - {"self"}
        assert signature.return_annotation is None or "Returns" in found or "Yields" in found


@pytest.mark.filterwarnings("ignore:.* is too skewed for this many runs")  # as a few normal runs may look
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, project):
    text = sections(PUBLIC[name]).get("Examples", "")
    assert "+SKIP" not in text
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    with pytest.warns(UserWarning, match="1 runs? failed") if name == "sweep.analysis.failures" else nullcontext():
        outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
