"""Samplers behind a server whose output has one size."""

import contextlib
import sys

import numpy as np
import pytest

from poisson64.adapters import LoadError, connect
from tests.catalogue import check, named
from tests.catalogue.samplers import walk
from tests.helpers import ROOT, free_port, served

pytestmark = pytest.mark.slow


@contextlib.contextmanager
def server(mode):
    port = free_port()
    with served([sys.executable, "-m", "tests.programs.fixed_server", port, mode], cwd=ROOT):
        yield f"http://127.0.0.1:{port}"


@pytest.mark.parametrize(
    ("mode", "verdict", "causes"),
    [("padded", "pass", set()), ("no_hastings", "fail", {"hastings"})],
)
def test_chains_are_joined_and_the_report_says_so(mode, verdict, causes):
    with server(mode) as url:
        report = check(url, effort="quick", timeout=60)
        with pytest.raises(LoadError, match="fixed at 20 steps"):
            connect(url, {"sampler": "adaptive"})
    assert (report["verdict"], named(report)) == (verdict, causes)
    assert "room for 20 steps" in report["notes"][0]


@pytest.mark.parametrize(("mode", "whole"), [("unpadded", 20), ("any_length", 45)])
def test_a_server_need_not_pad_nor_keep_to_the_size_that_it_states(draws, mode, whole):
    with server(mode) as url, connect(url, timeout=60) as copies:
        chain = np.exp(copies.first.sample(draws[0], 45, 7))
    is_same = np.isclose(chain, walk(draws[0], 45, 7), rtol=1e-12).all(axis=1)
    assert is_same[:whole].all() and is_same.all() == (whole == 45)
    assert abs(np.diff(np.log(chain), axis=0)).max() < 0.4  # Each piece goes on from the last.
