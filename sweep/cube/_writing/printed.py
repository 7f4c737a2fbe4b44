"""A program's text declares no types or shapes, so the cube gives way where runs differ, whichever comes first."""

import warnings

import numpy as np

from sweep._core.results import ROW, WORDS, Column, Group, are_rows, as_stored, unused
from sweep.cube._writing.contents import Contents


def reconciled(group: Group, cube: Contents) -> Group:
    """The group as the cube can take it, once the cube has been changed to that end."""
    forms = {}
    for name, column in group.columns.items():
        for each in (name, name + WORDS):
            if (stored := cube.variables.get(each)) and stored.is_output:
                forms[each] = Column(np.empty(0), stored.array.attrs["kind"], stored.own_dims)
        if name not in forms or (forms[name].kind == "text") == (column.kind == "text") or column.is_blank:
            continue
        if name + WORDS not in forms and cube.is_blank(cube.variables[name]):
            forms[name] = Column(np.empty(0), column.kind, forms[name].dims)  # it is about to be replaced
        elif name + WORDS not in forms:
            warnings.warn(
                f"The program gives {name!r} as a number in some runs and as words in others. The words are kept in "
                f"{name + WORDS!r}, and those runs have no number.",
                stacklevel=1,
            )
            if column.kind != "text":
                _rename(cube, name, name + WORDS)
                del forms[name]
    group = as_stored(group, forms)
    single = [name for name, column in group.columns.items() if are_rows(column.dims) and name in forms]
    if single := [name for name in single if not forms[name].dims]:
        _lay_along_rows(cube, single, unused(ROW, {*cube.factors, *cube.variables, *group.columns}))
    return group


def _rename(cube: Contents, name: str, new_name: str) -> None:
    with cube.reshaping():
        cube.copy(cube.variables[name], name=new_name)
        del cube.variables[name]
    cube.commit(wait=True)


def _lay_along_rows(cube: Contents, names: list[str], dim: str) -> None:
    cube.commit(wait=True)
    with cube.reshaping():
        if dim not in cube.coordinates.arrays:
            cube.coordinates.set(dim, dim, np.arange(1))
        for name in names:
            cube.copy(cube.variables[name], along=dim)
