"""A cube's record of the sweep that filled it. Nothing else reads or writes the cube's attributes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.search_log import LoggedRound, SearchResult, Standing, with_standing
from sweep._core.upgrade import upgrade

OWN_POINTS = "own_points"  # marks a recorded design whose points the user gave, so that only the cube has them
ROUND = "round"  # in the cube of a search, the coordinate that says which round added each point
_PLAIN = (
    "format_version",
    "randomness",
    "fingerprint",
    "folder",
    "revision",
    "migrated_from",
    "separate_repeats",
    "gaps",
)  # all other attributes hold JSON text


@dataclass(frozen=True)
class Seeding:
    """What the random streams of a sweep depend on, beside its points."""

    seed: int
    shared_by: Literal["all points", "equal points", "no points"]  # which have the same stream in a replication


@dataclass(frozen=True)
class Record:
    """Each field is the attribute of the same name, and is left out of the cube while it is empty.

    A dataset that someone has built by hand may have none of them, so each has a default.
    """

    format_version: int = 0
    migrated_from: int = 0  # the format in which the cube was begun, if it was an earlier one
    stored_bare: Sequence[str] = ()  # outputs whose earliest runs were stored without their units or xarray's labels
    sweep: Mapping[str, Any] = field(default_factory=dict)  # the resolved sweep file; read it through the properties
    outputs: list[str] = field(default_factory=list)  # the leading one first
    fingerprint: str = ""
    fingerprint_parts: Mapping[str, str] = field(default_factory=dict)
    outlines: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # of the parts with libraries' objects
    revision: int = 0  # how many corrections had changed the numbers of a study's model
    versions: Mapping[str, str] = field(default_factory=dict)
    earlier_versions: list[Mapping[str, str]] = field(default_factory=list)
    code_changes: list[Mapping[str, Any]] = field(default_factory=list)
    levels: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # factor -> label -> what it stands for
    earlier_sweeps: Sequence[Mapping[str, Any]] = field(default_factory=list)  # with runs that `sweep` leaves out
    separate_repeats: bool = False  # read it through `seeding`
    randomness: str = ""  # "seeded" if the model takes rng, seed or seeds, or was seen to use a global generator
    hold_last: list[str] = field(default_factory=list)  # the series whose last value holds after a run has ended
    gaps: bool = False  # a blank in an array means that nothing was recorded there, not that a value is missing
    audit: list[str] = field(default_factory=list)  # warnings that the model is not what it seems
    search_rounds: Sequence[LoggedRound] = ()
    search_result: SearchResult | None = None
    folder: str = ""  # of the model's files, relative to the cube's parent
    others: Mapping[str, Any] = field(default_factory=dict)  # attributes that are not the record's, kept as they are

    @classmethod
    def parse(cls, attributes: Mapping[str, Any]) -> "Record":
        others = dict(attributes)
        found = {name: others.pop(name) for name in _NAMES if name in others}
        for name, value in found.items():
            if name not in _PLAIN and isinstance(value, str):
                try:
                    found[name] = json.loads(value)
                except ValueError:
                    raise SweepError(
                        f"The cube's attribute {name!r} is not valid JSON. Restore the cube's zarr.json from a backup."
                    ) from None
        upgrade(found)
        found["search_rounds"] = tuple(LoggedRound(**with_standing(each)) for each in found.get("search_rounds", ()))
        if result := found.pop("search_result", None):
            found["search_result"] = SearchResult(**with_standing(result))
        return cls(**found, others=others)

    def attributes(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in _NAMES}
        kept = {name: value for name, value in values.items() if value or name == "outputs"}
        encoded = {
            name: value if name in _PLAIN else json.dumps(value, default=_stated) for name, value in kept.items()
        }
        return {**self.others, **encoded}

    @property
    def model(self) -> str:
        return self.sweep.get("model") or " ".join(self.command.get("run", ()))

    @property
    def study(self) -> str | None:
        return self.sweep.get("study")

    @property
    def title(self) -> str:
        return self.sweep.get("title", "")

    @property
    def description(self) -> str:
        return self.sweep.get("description", "")

    @property
    def replications(self) -> int:
        return self.sweep.get("replications", 1)

    @property
    def seed(self) -> int:
        return self.sweep.get("seed", 0)

    @property
    def common_random_numbers(self) -> bool:
        return bool(self.sweep.get("common_random_numbers"))

    @property
    def seeding(self) -> Seeding:
        if self.common_random_numbers:
            return Seeding(self.seed, "all points")
        return Seeding(self.seed, "no points" if self.separate_repeats else "equal points")

    @property
    def design(self) -> Mapping[str, Any]:
        return self._table("design")

    @property
    def kind(self) -> str | None:
        return self.design.get("kind")

    @property
    def where(self) -> str | None:
        return self.design.get("where")

    @property
    def factors(self) -> Mapping[str, Any]:
        """Each factor's list of levels, its range or its distribution, those of crossed designs included."""
        found: dict[str, Any] = {}
        for name, spec in self._stated_factors.items():
            if isinstance(spec, Mapping) and "shares" in spec:
                total = sum(spec["alpha"])
                for share, alpha in zip(spec["shares"], spec["alpha"], strict=True):  # a Dirichlet's marginals
                    found[share] = {"distribution": "beta", "a": alpha, "b": total - alpha}
            elif isinstance(spec, Mapping) and "levels" in spec:
                found[name] = spec["levels"]
            else:
                found[name] = spec
        return found

    @property
    def groups(self) -> dict[str, str]:
        """Each factor's group, which is the factor itself unless it was given one or is one of some shares."""
        return groups_of(self._stated_factors)

    @property
    def has_shares(self) -> bool:
        return any(isinstance(spec, Mapping) and "shares" in spec for spec in self._stated_factors.values())

    @property
    def _stated_factors(self) -> dict[str, Any]:
        crossed = [each["factors"] for each in self.cross.values() if isinstance(each, Mapping)]
        return {name: spec for table in (self._table("factors"), *crossed) for name, spec in table.items()}

    @property
    def cross(self) -> Mapping[str, Any]:
        """Each crossed factor's levels, or the `kind` and `factors` of a crossed design."""
        return self._table("cross")

    @property
    def fixed(self) -> Mapping[str, Any]:
        return self._table("fixed")

    @property
    def command(self) -> Mapping[str, Any]:
        return self._table("command")

    @property
    def precision(self) -> Mapping[str, Any]:
        return self._table("precision")

    @property
    def search(self) -> Mapping[str, Any]:
        return self._table("search")

    @property
    def not_factors(self) -> tuple[str, ...]:
        """The coordinates along `point` that only describe the points."""
        return (ROUND,) if self.search_rounds else ()

    def notes_on_points(self, points: int) -> dict[str, np.ndarray]:
        """The values of those coordinates."""
        sizes = [each.size for each in self.search_rounds]
        return dict.fromkeys(self.not_factors, np.searchsorted(sizes, np.arange(points), side="right"))

    def _table(self, name: str) -> Mapping[str, Any]:
        return self.sweep.get(name) or {}


_NAMES = [each.name for each in fields(Record) if each.name != "others"]


def groups_of(factors: Mapping[str, Any]) -> dict[str, str]:
    """Map each factor in a `[factors]` table to its group. Shares form one group; by default a factor is its own."""
    groups: dict[str, str] = {}
    for name, spec in factors.items():
        keys = spec if isinstance(spec, Mapping) else {}
        groups |= dict.fromkeys(keys.get("shares", [name]), keys.get("group", name))
    return groups


def _stated(entry: LoggedRound | SearchResult | Standing) -> dict[str, Any]:
    return {name: value for name, value in vars(entry).items() if value or isinstance(value, int | float)}
