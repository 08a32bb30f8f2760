"""Imports run one way, and only experiments can reach a port."""

import ast

import pytest

from .helpers import ROOT

BELOW = {
    "fixtures": set(),
    "reference_impl": {"fixtures"},
    "adapters": {"fixtures"},
}
ROOMS = {
    "posterior": set(),
    "model": set(),
    "reports": set(),
    "chains": {"model", "posterior", "reports"},
    "sampler": {"model", "posterior", "chains"},
}
OF_DATA_ALONE = [
    "model/checks.py",
    "model/causes",
    "sampler/checks.py",
    "sampler/causes.py",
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
    assert used & {*ROOMS, "commands", "pytest_run", "suite", "plan"} - {room} == ROOMS[room]


@pytest.mark.parametrize("place", OF_DATA_ALONE)
def test_checks_and_causes_are_given_no_port(place):
    assert not {name[-1] for name in imports(ROOT / "conformance" / place)} & {
        "Lab",
        "Port",
        "Copies",
    }
