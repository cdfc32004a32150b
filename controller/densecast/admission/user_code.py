"""Loads a user's policy from a file, and tells when its source has been edited."""

from __future__ import annotations

import ast
import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType


def load_file(path: Path) -> ModuleType:
    """Run a Python file as a module, unless it has been run already with the same contents."""
    return _run(path.expanduser().resolve(), path.expanduser().read_bytes())


@cache
def _run(path: Path, source: bytes) -> ModuleType:
    # The name is one that no import uses, so a file called random.py hides nothing.
    module = ModuleType(str(path.with_suffix("")))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # Like a script, it may import the files beside it.
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


def digest(kind: type) -> str:
    """A hash of the files that define a class and its bases, and of those that they import.

    densecast's own files are left out, and so are the installed libraries that are only imported.
    With no file left, the hash is empty.
    """
    libraries = [Path(sysconfig.get_path(key)) for key in ("stdlib", "purelib", "platlib")]
    names = [base.__module__ for base in kind.__mro__ if base.__module__ != "abc"]
    defining, sources = len(names), dict[Path, bytes]()
    for place, name in enumerate(names):
        module = sys.modules.get(name)
        path = Path(getattr(module, "__file__", None) or "")
        installed = place >= defining and any(map(path.is_relative_to, libraries))
        if installed or path in sources or name.partition(".")[0] == "densecast":
            continue
        if module and path.suffix == ".py" and path.is_file():
            sources[path] = path.read_bytes()
            names += _imports(sources[path], module.__package__)
    return hashlib.sha256(b"\0".join(sources.values())).hexdigest()[:16] if sources else ""


def _imports(source: bytes, package: str | None) -> Iterator[str]:
    """Every name in a file's import statements that may be a module's."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            yield from (parent, *(f"{parent}.{alias.name}" for alias in node.names))
