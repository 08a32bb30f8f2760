"""Imports run one way, and only experiments can reach a port."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from .helpers import ROOT

BELOW = {
    "fixtures": set(),
    "reference_impl": {"fixtures"},
    "adapters": {"fixtures"},
}
ROOMS = {
    "console": set(),
    "harness": set(),
    "posterior": set(),
    "reports": {"harness"},
    "model": {"harness"},
    "chains": {"harness", "model", "posterior", "reports"},
    "sampler": {"harness", "model", "posterior", "chains"},
    "run": {"console", "harness", "model", "reports", "sampler"},
    "pytest_run": {"console", "reports", "run"},
    "commands": {"chains", "console", "reports", "run"},
}
OF_DATA_ALONE = [
    "model/checks.py",
    "model/causes",
    "sampler/checks.py",
    "sampler/causes.py",
    "sampler/balance/causes.py",
    "sampler/balance/checks.py",
    "sampler/invariance.py",
    "sampler/steps.py",
    "sampler/replay/proofs.py",
    "sampler/replay/rules.py",
    "sampler/replay/densities.py",
    "sampler/replay/later_causes.py",
    "chains",
    "posterior",
]


def imports(path):
    """The dotted names that a file or folder imports, as lists, from the top of the project."""
    for file in path.rglob("*.py") if path.is_dir() else [path]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = file.relative_to(ROOT).parts[: -node.level] if node.level else ()
                module = [*base, *(node.module or "").split(".")]
                for alias in node.names:
                    yield [part for part in (*module, alias.name) if part not in ("", "poisson64")]


@pytest.mark.parametrize("package", BELOW)
def test_a_package_imports_only_those_below_it(package):
    used = {name[0] for name in imports(ROOT / package)} & {*BELOW, "conformance"}
    assert used - {package} == BELOW[package]


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_imports_only_those_before_it(room):
    used = {n[1] for n in imports(ROOT / "conformance" / room) if n[0] == "conformance"}
    assert (used & ROOMS.keys()) - {room} == ROOMS[room]


@pytest.mark.parametrize("place", OF_DATA_ALONE)
def test_checks_and_causes_are_given_no_port(place):
    assert not {name[-1] for name in imports(ROOT / "conformance" / place)} & {
        "Lab",
        "Port",
        "Copies",
    }


def test_no_import_runs_in_a_circle():
    def module(parts):
        return ".".join(parts).removesuffix(".__init__")

    files = {
        module(file.relative_to(ROOT).with_suffix("").parts): file
        for package in (*BELOW, "conformance")
        for file in (ROOT / package).rglob("*.py")
    }
    graph = {
        name: {module(used if module(used) in files else used[:-1]) for used in imports(file)}
        for name, file in files.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= files.keys()


def test_only_what_belongs_to_no_subject_lies_loose():
    loose = {file.stem for file in (ROOT / "conformance").glob("*.py")}
    assert loose == {"__init__", "__main__", "options", "overwriting", "plugin", "results"}


DECIDING = [
    file
    for room in ("chains", "harness", "model", "posterior", "sampler")
    for file in (ROOT / "conformance" / room).rglob("*.py")
    if "readers" not in file.parts
]


def numbers_in(*nodes):
    literals = (getattr(node, "operand", node) for node in nodes)
    return [n.value for n in literals if type(getattr(n, "value", None)) in (int, float)]


def test_no_inequality_holds_a_bare_threshold():
    bare = [
        f"{file.name}:{node.lineno}"
        for file in DECIDING
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Compare)
        and {type(op) for op in node.ops} & {ast.Lt, ast.LtE, ast.Gt, ast.GtE}
        and set(numbers_in(node.left, *node.comparators)) - {0, 1, 2}
    ]
    assert DECIDING and not bare


def test_every_threshold_states_its_basis():
    lacking = []
    for file in DECIDING:
        lines, after = file.read_text().splitlines(), 0
        for node in ast.parse(file.read_text()).body:
            text, after = "".join(lines[after : node.end_lineno]), node.end_lineno
            value = getattr(node, "value", None)
            is_number = isinstance(node, ast.Assign) and numbers_in(
                value, *getattr(value, "elts", ())
            )
            if is_number and not re.search("# .*(Judgement|Derived|Cited|Measured):", text):
                lacking.append(f"{file.name}:{node.lineno}")
    assert not lacking
