"""Find the source files that a module depends on, without running it."""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

_LIBRARIES = (Path(ast.__file__).parent, Path(__file__).parents[2])  # Python's own, and this package


def import_root(file: Path, module: str) -> Path:
    """The folder from which `file` is imported under the name `module`."""
    depth = module.count(".") + (file.name == "__init__.py")
    return file.parents[min(depth, len(file.parents) - 1)]


def local_sources(file: Path, root: Path) -> dict[str, bytes]:
    """`file` and every module under `root` that it imports, directly or not, by path relative to `root`.

    Imports inside functions count. An installed package is not followed into its neighbours, and of this package
    only the studies' own folders are followed: the engine cannot change a model's numbers.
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
            files = [each for each in _candidates(module) if (root / each).is_file()]
            waiting += [each for each in files if _followed(each, within)]
    return dict(sorted(found.items()))


def all_sources(file: Path, module: str) -> dict[str, tuple[Path, bytes]]:
    """As `local_sources`, by module name, and also following the user's modules elsewhere on `sys.path`."""
    found: dict[str, tuple[Path, bytes]] = {}
    waiting = [(file, import_root(file, module))]
    while waiting:
        start, root = waiting.pop()
        for relative, source in local_sources(start, root).items():
            name = relative.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            name = module if root / relative == file else name
            if name not in found:
                found[name] = root / relative, source
                for imported in _imports(source, relative):
                    waiting += users_files(imported, but=root)
    return found


def users_files(module: str, but: Path | None = None) -> list[tuple[Path, Path]]:
    """The files, each with its root, that `import module` would run, if they are the user's own and not in `but`."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or top == "__main__" or (but and any(_files(top, but))):
        return []
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    locations = [*(spec.submodule_search_locations or ()), spec.origin]
    if locations[0] is None:
        return []
    location = Path(locations[0]).resolve()
    if is_installed(location):
        return []
    return [(file, location.parent) for file in _files(module, location.parent)]


def is_installed(file: Path) -> bool:
    """Whether `file` belongs to Python, to this package or to an installed one, and so is not the user's own."""
    in_site_packages = "site-packages" in file.parts or "dist-packages" in file.parts
    return in_site_packages or any(file.is_relative_to(folder) for folder in _LIBRARIES)


def _files(module: str, root: Path) -> list[Path]:
    return [root / each for each in _candidates(module) if (root / each).is_file()]


def _followed(name: str, within: str) -> bool:
    top = name.split("/")[0].removesuffix(".py")
    if top == "sweep":
        return bool(within) and name.startswith("sweep/studies/") and name.count("/") > 2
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
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            base = [*base, node.module] if node.module else base
            modules += [".".join([*base, alias.name]) for alias in node.names]
    return tuple(modules)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """At any depth. `ast.walk` would also visit every expression, which is most of a file and holds no import."""
    for field in "body", "orelse", "finalbody", "handlers", "cases":
        for child in getattr(node, field, ()):
            yield child
            yield from _statements(child)
