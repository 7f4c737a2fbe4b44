"""Record what a release does, for the tests beside this file. Run it once, with that release installed:

    python tests/promises/record.py COMMIT

It stores the public surface, and two cubes for each folder in `scripts`: that of `first()`, and that of `first()`
followed by `larger()`. A script that a release has recorded must never be edited. It also runs the sweep files in
`tests/studies/*/released` again, to store the numbers that the built-in models give in this release.
"""

import importlib
import inspect
import json
import pkgutil
import shutil
import sys
import tempfile
import typing
from contextlib import chdir
from pathlib import Path
from types import FunctionType

import sweep
from sweep.models._fingerprints.walk import MOVED
from sweep.studies._catalogue import models, studies

HERE = Path(__file__).resolve().parent
NAMESPACES = ("sweep", "sweep.analysis", "sweep.designs", "sweep.studies")


def script(folder):
    """The functions of a folder's script, made as a notebook would make them."""
    scope = {"__name__": "__main__"}
    exec(compile((folder / "script.py").read_text(), "script.py", "exec"), scope)
    return scope


def parameters(function):
    return [
        {"name": each.name, "kind": each.kind.name}
        | ({} if each.default is each.empty else {"default": repr(each.default)})
        for each in inspect.signature(function).parameters.values()
    ]


def python_surface():
    """Each public function's, class's and method's parameters; None for anything else."""
    found = {}
    waiting = [*NAMESPACES, *sorted({model.package for model in models().values()})]
    for namespace in waiting:
        module = importlib.import_module(namespace)
        for name in module.__all__:
            value, full_name = getattr(module, name), f"{namespace}.{name}"
            is_error = isinstance(value, type) and issubclass(value, Exception)
            found[full_name] = parameters(value) if callable(value) and not is_error else None
            if inspect.ismodule(value) and full_name not in waiting:
                waiting.append(full_name)
            if isinstance(value, type) and not is_error:
                members = {key: each for key, each in vars(value).items() if not key.startswith("_")}
                found |= {
                    f"{full_name}.{key}": parameters(each) if inspect.isfunction(each) else None
                    for key, each in members.items()
                }
    return found


def modules():
    """The module by which a model's fingerprint knows each public function and class."""
    values = {name: pkgutil.resolve_name(name) for name in python_surface()}
    found = {name: each.__module__ for name, each in values.items() if isinstance(each, FunctionType | type)}
    return {name: MOVED.get(module, module) for name, module in found.items()}


def command_surface():
    """Each command's arguments and flags, with their defaults."""
    import typer.main

    from sweep._cli import app

    group = typer.main.get_command(app)
    return {
        name: {flag: repr(each.default) for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        for name, command in {"": group, **group.commands}.items()
    }


def keys_of(table, prefix=""):
    """The sweep file's keys, as in "design.points"."""
    for name, field in table.model_fields.items():
        yield prefix + name
        for member in (field.annotation, *typing.get_args(field.annotation)):
            if hasattr(member, "model_fields"):
                yield from keys_of(member, f"{prefix}{name}.")


def surface():
    from sweep._engine.sweep_file.spec import Spec

    return {
        "python": python_surface(),
        "modules": modules(),
        "commands": command_surface(),
        "keys": list(keys_of(Spec)),
        "studies": list(studies()),
        "outputs": {name: list(sweep.studies.declared_outputs(model.function)) for name, model in models().items()},
    }


def record(release):
    release.mkdir()
    (release / "surface.json").write_text(json.dumps(surface(), indent=1) + "\n")
    for folder in sorted((HERE / "scripts").iterdir()):
        with tempfile.TemporaryDirectory() as temporary, chdir(temporary):
            shutil.copytree(folder, ".", dirs_exist_ok=True)
            functions = script(folder)
            for step in ("first", "larger"):
                functions[step]()
                shutil.make_archive(str(release / f"{folder.name}-{step}"), "zip", "cube")


def record_models(commit):
    earlier = {file.stem.rpartition("-")[0]: file for file in HERE.parent.glob("studies/*/released/*.zip")}
    for name, archive in earlier.items():
        with tempfile.TemporaryDirectory() as temporary, chdir(temporary):
            shutil.unpack_archive(archive, ".")
            shutil.rmtree("cube")
            sweep.run("sweep.json", store="cube", workers=0)
            stated = inspect.signature(models()[name].function).parameters.values()
            defaults = {each.name: each.default for each in stated if each.default is not each.empty}
            Path("parameters.json").write_text(json.dumps(defaults))
            shutil.make_archive(str(archive.with_name(f"{name}-{commit}")), "zip", ".")


if __name__ == "__main__":
    record(HERE / "releases" / sys.argv[1])
    record_models(sys.argv[1])
