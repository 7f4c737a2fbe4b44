"""Fingerprints of source code."""

import ast
import functools
import hashlib
import importlib.util
from pathlib import Path

from sweep._core.machine.sources import import_root, local_sources


def digest(*parts: object) -> str:
    encoded = [part if isinstance(part, bytes) else str(part).encode() for part in parts]
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()[:16]


@functools.lru_cache(maxsize=256)
def source_fingerprint(source: bytes) -> str:
    """Ignores comments, docstrings and formatting."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return digest(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return digest(ast.unparse(tree))


def installed_fingerprint(module: str) -> str:
    """Of an installed module, and what it imports from its own package."""
    spec = importlib.util.find_spec(module)
    file = Path(spec.origin or "") if spec else Path()
    if file.suffix != ".py":
        return digest(file.read_bytes() if file.is_file() else module)
    sources = local_sources(file, import_root(file, module))
    return digest(*map(source_fingerprint, sources.values()))
