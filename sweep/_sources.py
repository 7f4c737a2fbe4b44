"""Find the source files that a module depends on, without running it."""

import ast
import sys
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

_LIBRARIES = (Path(ast.__file__).parent, Path(__file__).parent)


def import_root(file: Path, module: str) -> Path:
    """The folder from which `file` is imported under the name `module`."""
    depth = module.count(".") + (file.name == "__init__.py")
    return file.parents[min(depth, len(file.parents) - 1)]


def local_sources(file: Path, root: Path) -> dict[str, bytes]:
    """`file` and every module under `root` that it imports, directly or not, by path relative to `root`.

    Imports inside functions count. An installed package is not followed into its neighbours, and of this package
    only the models' own code is followed: the engine cannot change a model's numbers.
    """
    found: dict[str, bytes] = {}
    waiting = [file.relative_to(root).as_posix()]
    within = waiting[0].split("/")[0] + "/" if is_installed(file) else ""
    while waiting:
        name = waiting.pop()
        if name in found:
            continue
        found[name] = (root / name).read_bytes()
        for module in _imports(found[name], name):
            waiting.extend(each for each in _candidates(module) if _followed(each, within) and (root / each).is_file())
    return dict(sorted(found.items()))


def is_installed(file: Path) -> bool:
    """Whether `file` belongs to Python, to this package or to an installed one, and so is not the user's own."""
    return not {"site-packages", "dist-packages"}.isdisjoint(file.parts) or any(map(file.is_relative_to, _LIBRARIES))


def _followed(name: str, within: str) -> bool:
    top = name.split("/")[0].removesuffix(".py")
    if top == "sweep":
        return bool(within) and name.startswith(("sweep/models/_builtin/", "sweep/models/_kernels/"))
    return name.startswith(within) and top not in sys.stdlib_module_names


def _candidates(module: str) -> Iterator[str]:
    parts = module.split(".")
    for end in range(1, len(parts) + 1):
        yield "/".join(parts[:end]) + ".py"
        yield "/".join(parts[:end]) + "/__init__.py"


@lru_cache(maxsize=512)
def _imports(source: bytes, name: str) -> tuple[str, ...]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return ()  # importing the file reports this, with its line
    package = name.split("/")[:-1]
    modules = [".".join(package)] if package else []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            base = [*base, node.module] if node.module else base
            modules += [".".join([*base, alias.name]) for alias in node.names]
    return tuple(modules)
