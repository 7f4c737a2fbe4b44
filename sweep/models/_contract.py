"""The `sweep.model` decorator: what a model may declare about itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, overload

from sweep._core.errors import SweepError

Function = TypeVar("Function", bound=Callable[..., Any])
EVERY_SERIES = "*"  # in `dims`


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
    gaps: bool = False  # a blank in an array means that nothing was recorded there
    printed: bool = False  # the outputs are read from a program's text, which declares no types or shapes

    @property
    def dimensions(self) -> set[str]:
        return {name for names in self.dims.values() for name in names}


@overload
def model(function: Function, /) -> Function: ...
@overload
def model(
    *,
    dims: Mapping[str, str | Sequence[str]] | str | None = None,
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
    dims: Mapping[str, str | Sequence[str]] | str | None = None,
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
    """Tell sweep more about a model than its signature does. A model that needs no option needs no decorator.

    One call of a model is one replication. It returns a number, or a mapping of numbers, booleans, text, arrays and
    tables. For random numbers it may take `rng` (a NumPy generator) or `seed` (an integer).

    The parameters' annotations are checked before the sweep starts: `int`, `float`, `bool`, `str`, `Literal[...]`, and
    `Path` for a data file, which is sent to the workers and counts as part of the model. `Annotated[int, "text"]`
    describes a parameter.

    Args:
        function: The model.
        dims: The names of each array output's dimensions. An output that is named after a dimension gives that
            dimension's labels; without one, the labels are 0, 1, 2, ... A single name, such as `"time"`, is the
            dimension of every one-dimensional array.
        outputs: A description of each output. Summaries and reports lead with the first.
        check: A function that is called for each point before the sweep starts, with the parameters that it names
            (all of them if it takes `**kwargs`). It raises `ValueError` to refuse the point.
        batch: Compute many replications in one call. The model then takes `seeds`, a `uint64` array. Every output,
            apart from labels, has one row per seed (or is a list of arrays), and a row must depend only on its own
            seed. A number, such as a vector width, asks for seeds in multiples of it whenever that many are left.
        cpus: How many cores one run uses.
        memory: How many bytes one run needs.
        files: Files beside the model's own, such as an external program. They are sent to the workers, and an edit
            to one counts as a change of the model.
        hold_last: Series that keep their last value after a run has ended, as the number of recovered people does
            after an epidemic. Analyses then carry that value forward instead of leaving the run out.
        scratch: Give each run an empty working folder with a copy of `files`. The folder is kept if the run fails.
            If the model has a parameter `scratch`, it gets the folder's path.
        setup: A function for work that a point's replications share. A worker calls it once for each point, with the
            parameters that it names, and passes the result to the model as `setup`. Runs must not change it.

    Returns:
        The same function, which can still be called directly; or a decorator, if only options are given.

    Examples:
        >>> import sweep
        >>> @sweep.model(dims={"path": "period"})
        ... def walk(rng, drift: float):
        ...     return {"path": (drift + rng.standard_normal(10)).cumsum()}
        >>> sweep.run(walk, {"drift": [0.0, 0.1]}, workers=0, progress=False).path.dims
        ('drift', 'replication', 'period')
    """
    if not cpus > 0 or not memory >= 0 or batch < 0:
        raise SweepError(f"sweep.model needs cpus > 0, memory >= 0 and batch >= 0, not {cpus}, {memory} and {batch}.")
    if isinstance(dims, str):
        dims = {EVERY_SERIES: dims}
    options = ModelOptions(
        dims={name: _as_tuple(names) for name, names in (dims or {}).items()},
        outputs=dict(outputs or {}),
        check=check,
        batch=int(batch),
        cpus=cpus,
        memory=memory,
        files=tuple(map(str, _as_tuple(files))),
        hold_last=_as_tuple(hold_last),
        scratch=bool(scratch),
        setup=setup,
    )

    def describe(function: Function) -> Function:
        function.__sweep__ = options  # type: ignore[attr-defined]
        return function

    return describe if function is None else describe(function)


def _as_tuple(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def options_of(function: Callable[..., Any]) -> ModelOptions:
    """What `function`, or the function inside a `functools.partial`, declared."""
    inner = getattr(function, "func", None)
    return getattr(function, "__sweep__", None) or getattr(inner, "__sweep__", ModelOptions())
