"""Imports point one way, toward `admission`, and the core does no I/O."""

import ast
import os
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from tests.conftest import REPOSITORY

PACKAGE = REPOSITORY / "controller" / "densecast"
LAYERS = [
    *("admission", "inputs", "config", "network", "igmp", "ledger", "engine"),
    *("openflow", "store", "views", "formats", "simulation", "report"),
    *("service", "web", "lab", "app", "cli"),
]
WORLDLY = {"asyncio", "eventlet", "logging", "os", "socket", "sqlite3", "subprocess", "time"}


def imports(layer):
    for path in [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.split(".")


def loaded_by(code):
    code += "\nimport sys; print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    return {word.partition(".")[0] for word in words}


def test_every_package_has_its_place():
    found = {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py."))}
    assert found == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    used = {name[1] for name in imports(layer) if name[0] == "densecast" and name[1:]}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("layer", ["admission", "network", "igmp", "ledger", "engine"])
def test_the_core_does_no_input_or_output_and_reads_no_clock(layer):
    assert not {name[0] for name in imports(layer)} & WORLDLY


def test_no_two_classes_have_one_name():
    texts = [path.read_text("utf-8") for path in PACKAGE.rglob("*.py")]
    names = Counter(re.findall(r"(?m)^class (\w+)", "\n".join(texts)))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_openflow_names_ryu():
    assert not {name[0] for layer in LAYERS for name in imports(layer)} & {"ryu", "os_ken"}


def test_the_library_loads_neither_ryu_nor_eventlet():
    assert not loaded_by("import densecast") & {"os_ken", "ryu", "eventlet"}


def test_help_loads_no_heavy_library():
    code = "from densecast.cli.main import app; app(['--help'], standalone_mode=False)"
    heavy = {
        "os_ken",
        "eventlet",
        "networkx",
        "pydantic",
        "flask",
        "matplotlib",
        "numpy",
        "mininet",
    }
    assert not loaded_by(code) & heavy


def test_no_files_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("[!_]*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                graph[module] |= names & paths.keys()
    TopologicalSorter(graph).prepare()  # Raises CycleError, which names the circle.
    assert any(graph.values())


def test_the_benchmarks_need_no_pytest():
    """`scripts/benchmark` does not install it, though it borrows the tests' emulator and server."""
    names = "__main__", "limit", "standby", "throughput", "failure", "disturbances", "flood"
    imports = ", ".join(f"benchmarks.{name}" for name in names)
    program = f"import sys; sys.modules['pytest'] = None; import {imports}"
    environment = {**os.environ, "PYTHONPATH": f"{REPOSITORY / 'scripts'}:{REPOSITORY}"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
