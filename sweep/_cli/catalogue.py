"""`sweep list`."""

import json
import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

from typer import Argument


def list_all(name: Annotated[str | None, Argument(help="Describe this study or model.")] = None) -> None:
    """List the installed studies and models.

    With a name, show that model's parameters, their defaults, and its outputs.
    """
    from sweep._core.errors import SweepError, suggest
    from sweep.studies import _catalogue as catalogue

    studies = {study: each.document() for study, each in catalogue.studies().items() if name in (None, study)}
    model_of_study = studies.get(name or "", {}).get("model")
    models = catalogue.models()
    if name is not None:
        models = {model: each for model, each in models.items() if model in (name, model_of_study)}
    if not studies and not models:
        known = {*catalogue.studies(), *catalogue.models()}
        raise SweepError(f"There is no study or model {name!r}. {suggest(name or '', known)}")
    if studies:
        titles = {study: each.get("title", "") for study, each in studies.items()}
        print("Studies (sweep run NAME)", *_aligned(titles, 2), "", sep="\n")
    print('Models (model = "NAME" in a sweep file)')
    if name is None:
        print(textwrap.indent(textwrap.fill(", ".join(models), 78), "  "))
        print("\n`sweep list NAME` describes a model's parameters and outputs.")
        return
    for model, entry in models.items():
        try:
            print(*_described(model, entry.function), sep="\n")
        except Exception as error:  # it is another package's fault, so a traceback would not help
            print(f"\n  {model}: cannot be loaded. {type(error).__name__}: {error}")


def _described(name: str, function: Callable[..., Any]) -> Iterator[str]:
    from sweep.models._kinds.runnable import Runnable

    model = Runnable.of(function)
    options = model.options
    headline = (function.__doc__ or "").strip().partition("\n")[0]
    yield f"\n  {name}: {headline}\n    parameters"
    parameters = {}
    for each in model.signature.parameters.values():
        choices = f" ({', '.join(map(str, each.choices))})" if each.choices else ""
        if each.required:
            default = ""
        elif each.default is None:
            default = " (optional)"
        else:
            default = f" = {json.dumps(each.default, default=str)}"
        parameters[each.name + default] = each.description + choices
    yield from _aligned(parameters, 6)
    yield "    outputs"
    dims_of = {output: f" [{', '.join(dims)}]" for output, dims in options.dims.items()}
    outputs = {output + dims_of.get(output, ""): text for output, text in options.outputs.items()}
    yield from _aligned(outputs, 6)


def _aligned(entries: Mapping[str, str], indent: int) -> Iterator[str]:
    width = max(map(len, entries), default=0)
    return (f"{' ' * indent}{name:{width}}  {text}".rstrip() for name, text in entries.items())
