"""`sweep list`."""

import json
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Annotated

from typer import Argument


def list_all(name: Annotated[str | None, Argument(help="Show this study or model alone.")] = None) -> None:
    """List the studies, and the built-in models with their parameters and outputs."""
    from sweep._errors import SweepError, suggest
    from sweep.models._builtin import names as model_names
    from sweep.studies._catalogue import document, names

    studies = {study: document(study) for study in names() if name in (None, study)}
    models = [model for model in model_names() if name in (None, model, studies.get(name or "", {}).get("model"))]
    if not models:
        raise SweepError(f"There is no study or model {name!r}. {suggest(name or '', {*names(), *model_names()})}")
    if studies:
        print(
            "Studies (sweep run NAME)",
            *_aligned({study: each["title"] for study, each in studies.items()}, 2),
            "",
            sep="\n",
        )
    print('Models (model = "NAME" in a sweep file)')
    for model in models:
        print(*_described(model), sep="\n")


def _described(name: str) -> Iterator[str]:
    from sweep.models._contract import options_of
    from sweep.models._signature import signature_of

    function = getattr(import_module(f"sweep.models._builtin.{name}"), name)
    options = options_of(function)
    yield f"\n  {name}: {(function.__doc__ or '').strip().splitlines()[0]}\n    parameters"
    parameters = {}
    for each in signature_of(function, batch=bool(options.batch)).parameters.values():
        choices = f" ({', '.join(map(str, each.choices))})" if each.choices else ""
        default = "" if each.required else " (optional)" if each.default is None else f" = {json.dumps(each.default)}"
        parameters[each.name + default] = each.description + choices
    yield from _aligned(parameters, 6)
    yield "    outputs"
    over = {output: f" [{', '.join(dims)}]" for output, dims in options.dims.items()}
    yield from _aligned({output + over.get(output, ""): text for output, text in options.outputs.items()}, 6)


def _aligned(entries: Mapping[str, str], indent: int) -> Iterator[str]:
    width = max(map(len, entries), default=0)
    return (f"{' ' * indent}{name:{width}}  {text}".rstrip() for name, text in entries.items())
