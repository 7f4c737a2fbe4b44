"""The `sweep.model` decorator: what a model may declare about itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, overload

from sweep._core.errors import SweepError

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class ModelOptions:
    """The arguments of `sweep.model`, tidied. A bare function has the defaults."""

    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    outputs: Mapping[str, str] = field(default_factory=dict)
    check: Callable[..., object] | None = None
    batch: int = 0
    cpus: float = 1
    memory: float = 0
    files: tuple[str, ...] = ()
    hold_last: tuple[str, ...] = ()
    scratch: bool = False
    setup: Callable[..., Any] | None = None

    @property
    def dimensions(self) -> set[str]:
        return {name for names in self.dims.values() for name in names}


@overload
def model(function: Function, /) -> Function: ...
@overload
def model(
    *,
    dims: Mapping[str, str | Sequence[str]] | None = None,
    outputs: Mapping[str, str] | None = None,
    check: Callable[..., object] | None = None,
    batch: bool | int = False,
    cpus: float = 1,
    memory: float = 0,
    files: Sequence[str] = (),
    hold_last: str | Sequence[str] = (),
    scratch: bool = False,
    setup: Callable[..., Any] | None = None,
) -> Callable[[Function], Function]: ...
def model(
    function: Function | None = None,
    /,
    *,
    dims: Mapping[str, str | Sequence[str]] | None = None,
    outputs: Mapping[str, str] | None = None,
    check: Callable[..., object] | None = None,
    batch: bool | int = False,
    cpus: float = 1,
    memory: float = 0,
    files: Sequence[str] = (),
    hold_last: str | Sequence[str] = (),
    scratch: bool = False,
    setup: Callable[..., Any] | None = None,
) -> Function | Callable[[Function], Function]:
    """Describe a model. The function is returned as it is, and can still be called directly.

    One call is one replication, and returns a number or a mapping of numbers, booleans, strings and arrays. The
    function may take `rng` (a NumPy generator) or `seed` (an integer). Annotations are enforced before the sweep:
    `int`, `float`, `bool`, `str`, `Literal[...]`, and `Path` for a data file, which travels to the workers and is
    part of the fingerprint. `Annotated[int, "text"]` describes a parameter.

    Args:
        dims: Names of each array output's dimensions. An output named after a dimension gives that dimension's
            labels, on which all runs must agree; without one the labels are 0, 1, 2, ...
        outputs: A description of each output. The first is the one that summaries and reports lead with.
        check: Called for each point before the sweep, with the parameters that it names (all of them if it takes
            `**kwargs`). It raises `ValueError` to refuse the point.
        batch: The function takes `seeds`, a `uint64` array, and computes one replication for each. Every output,
            labels apart, has one row per seed (or is a list of arrays), and a row depends on its own seed only.
            A number, such as a vector width, asks for seeds in multiples of it where there are that many to run.
        cpus: Cores that one run uses.
        memory: Bytes that one run needs.
        files: Files beside the model's own, such as an external program, that travel with it and are fingerprinted.
        hold_last: Series whose last value holds once a run has ended, as the count of the recovered does after an
            epidemic. Analyses then carry that value forward, in place of leaving the run out.
        scratch: Each run works in an empty folder of its own, with a copy of `files`, which is kept if the run fails.
            A parameter `scratch`, if the function has one, gets the folder's path.
        setup: Work that a point's replications share. A worker calls it once for each point, with the parameters
            that it names, and passes the result to the function as `setup`. Runs must not change that result.
    """
    if not cpus > 0 or not memory >= 0 or batch < 0:
        raise SweepError(f"sweep.model needs cpus > 0, memory >= 0 and batch >= 0, not {cpus}, {memory} and {batch}.")
    options = ModelOptions(
        dims={name: (names,) if isinstance(names, str) else tuple(names) for name, names in (dims or {}).items()},
        outputs=dict(outputs or {}),
        check=check,
        batch=int(batch),
        cpus=cpus,
        memory=memory,
        files=(files,) if isinstance(files, str) else tuple(map(str, files)),
        hold_last=(hold_last,) if isinstance(hold_last, str) else tuple(hold_last),
        scratch=bool(scratch),
        setup=setup,
    )

    def describe(function: Function) -> Function:
        function.__sweep__ = options  # type: ignore[attr-defined]
        return function

    return describe if function is None else describe(function)


def options_of(function: Callable[..., Any]) -> ModelOptions:
    """What `function`, or the function inside a `functools.partial`, declared."""
    return getattr(function, "__sweep__", None) or getattr(getattr(function, "func", None), "__sweep__", ModelOptions())
