"""Imports run one way, and only experiments can reach a port."""

import ast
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
    assert loose == {"__init__", "__main__", "options", "plugin", "results"}
