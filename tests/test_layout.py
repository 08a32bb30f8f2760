"""Imports run one way."""

import re

import pytest

from .helpers import ROOT

ALLOWED = {
    "fixtures": set(),
    "reference_impl": {"fixtures"},
    "adapters": {"fixtures"},
}


@pytest.mark.parametrize("package", ALLOWED)
def test_a_package_imports_only_those_below_it(package):
    source = "".join(file.read_text() for file in (ROOT / package).rglob("*.py"))
    imports = " ".join(re.findall(r"(?m)^\s*(?:from|import) poisson64.*", source))
    others = {"fixtures", "reference_impl", "adapters", "conformance"} - {package}
    assert {name for name in others if name in imports} == ALLOWED[package]
