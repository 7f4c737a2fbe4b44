"""Fingerprints of source code."""

import ast
import functools
import hashlib
import importlib.util
from pathlib import Path

from sweep._core.sources import import_root, local_sources


def digest(*parts: object) -> str:
    return hashlib.sha256(
        b"\0".join(part if isinstance(part, bytes) else str(part).encode() for part in parts)
    ).hexdigest()[:16]


@functools.lru_cache(maxsize=256)
def source_fingerprint(source: bytes) -> str:
    """Blind to comments, docstrings and layout."""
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
    return digest(*map(source_fingerprint, local_sources(file, import_root(file, module)).values()))
