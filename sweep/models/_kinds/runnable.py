"""What the executor calls: the user's model, with its setup and its scratch folder around it if it has them."""

import inspect
import os
import shutil
import socket
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sweep._core.errors import SweepError
from sweep.models._contract import ModelOptions, options_of
from sweep.models._fingerprints.live import LiveFingerprint
from sweep.models._fingerprints.walk import ATOMS
from sweep.models._inputs import streams
from sweep.models._inputs.arguments import fresh
from sweep.models._inputs.signature import Parameter, Signature, signature_of
from sweep.models._kinds.command import Command
from sweep.models._kinds.mesa import MesaModel, is_mesa

_SETUPS_KEPT = 8
_MOST_KEPT = 100  # folders of failed runs, for each worker; more could fill the disk
_PROGRAM_STARTS = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")  # a script, Linux, and two for macOS


@dataclass(frozen=True)
class Runnable:
    original: Any  # as the user gave it
    function: Callable[..., Any]
    options: ModelOptions
    own: Signature  # of `function` alone
    signature: Signature  # the parameters that a sweep may set

    @classmethod
    def of(cls, original: Any) -> "Runnable":
        options = original.options if isinstance(original, Command) else options_of(original)
        function = original
        if is_mesa(original):
            function, options = MesaModel(original), replace(options, gaps=True)
        own = signature_of(function, batch=bool(options.batch))
        if isinstance(original, Command):
            names = [name for name in original.parameters() if name != "seed"]
            own = replace(own, parameters={name: Parameter(name) for name in names}, open_ended=False)
        provided = {"scratch"} if options.scratch else set()
        parameters = own.parameters
        if options.setup is not None:
            provided.add("setup")
            parameters = _setup_parameters(options.setup, own) | parameters
        signature = replace(own, parameters={name: each for name, each in parameters.items() if name not in provided})
        return cls(original, function, options, own, signature)

    def caller(self, files: Mapping[str, Path], fixed: Mapping[str, Any]) -> Callable[..., Any]:
        """`files` are the model's own, for the scratch folder. `fixed` are the values that never change."""
        if not self.options.scratch and self.options.setup is None:
            return self.function
        scratch = Scratch(files) if self.options.scratch else None
        setup = _Setup(self.options.setup, self.signature, fixed) if self.options.setup else None
        taken = {*self.own.parameters, *self.own.random}

        def call(**arguments: Any) -> Any:
            if setup:
                arguments["setup"] = setup.result(arguments)
            with scratch.entered() if scratch else nullcontext() as folder:
                if scratch and "scratch" in self.own.parameters and not isinstance(self.original, Command):
                    arguments["scratch"] = folder
                if not self.own.open_ended:
                    arguments = {name: each for name, each in arguments.items() if name in taken}
                return self.function(**arguments)

        return call


def _setup_parameters(setup: Callable[..., Any], model: Signature) -> dict[str, Parameter]:
    asked = signature_of(setup)
    if asked.random:
        raise SweepError(f"`setup` serves all replications of a point, so it cannot take {asked.random[0]!r}.")
    if "setup" not in model.parameters and not model.open_ended:
        raise SweepError("A model with `setup` needs a parameter of that name, for the result. Add one.")
    for name in asked.parameters.keys() & model.parameters.keys():
        ours, theirs = model.parameters[name], asked.parameters[name]
        if not ours.required and not theirs.required and repr(ours.default) != repr(theirs.default):
            raise SweepError(f"The model and its `setup` have different defaults for {name!r}. Keep only the model's.")
    return asked.parameters


class _Setup:
    def __init__(self, function: Callable[..., Any], signature: Signature, fixed: Mapping[str, Any]) -> None:
        self._function, self._fixed = function, fixed
        asked = inspect.signature(function).parameters
        self._takes_all = any(each.kind is each.VAR_KEYWORD for each in asked.values())
        self._names = set(asked)
        self._defaults = {name: each.default for name, each in signature.parameters.items() if not each.required}
        self._results: OrderedDict[Any, Any] = OrderedDict()

    def result(self, arguments: Mapping[str, Any]) -> Any:
        given = {name: each for name, each in arguments.items() if self._wants(name)}
        key = tuple(_key(each) for name, each in given.items() if name not in self._fixed)
        if key not in self._results:
            defaults = {name: each for name, each in self._defaults.items() if self._wants(name)}
            with streams.globals_preserved():  # so that a run draws the same, whether or not it was the first
                streams.seed_globals(0)
                self._results[key] = self._function(**defaults | given)
            if len(self._results) > _SETUPS_KEPT:
                self._results.popitem(last=False)
        self._results.move_to_end(key)
        return fresh(self._results[key])

    def _wants(self, name: str) -> bool:
        return name in self._names or (self._takes_all and name not in ("rng", "seed", "seeds"))


def _key(value: Any) -> Any:
    return repr(value) if type(value) in ATOMS else LiveFingerprint(value).value


class Scratch:
    def __init__(self, files: Mapping[str, Path]) -> None:
        """`files` are put into each folder: where they are now, by their paths within it."""
        self._files, self._kept = files, 0

    @contextmanager
    def entered(self) -> Iterator[Path]:
        folder = Path(tempfile.mkdtemp(prefix="sweep-run-")).resolve()
        keep = False
        try:
            for name, source in self._files.items():
                _place(source, folder / name)
            with chdir(folder):
                yield folder
        except (Exception, SystemExit) as error:
            keep = self._kept < _MOST_KEPT
            if keep:
                self._kept += 1
                error.add_note(f"The run's folder is kept: {folder} on {socket.gethostname()}")
            raise
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)


def _place(source: Path, target: Path) -> None:
    """A run may change a copy. A program, which may be large, is linked instead."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if os.name == "posix" and _is_program(source):
        with suppress(OSError):
            return target.symlink_to(source)
    shutil.copy(source, target)


def _is_program(file: Path) -> bool:
    """The permission alone does not tell: on a Windows share or a USB drive, every file is executable."""
    if not os.access(file, os.X_OK):
        return False
    with file.open("rb") as stream:
        return stream.read(4).startswith(_PROGRAM_STARTS)
