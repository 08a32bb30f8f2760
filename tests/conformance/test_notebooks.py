"""`check_port` and `judge_chains` as functions, and in a real Jupyter kernel."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from jupyter_client.manager import run_kernel

from poisson64 import reference_impl
from poisson64.conformance import check_port
from tests.projects import RIGHT, WRONG


def log_prior(theta):
    return -np.sum(np.log(theta) ** 2) / 8


class Model:
    log_prior = staticmethod(log_prior)


@pytest.mark.parametrize(
    "port", [{"log_prior": log_prior}, SimpleNamespace(log_prior=log_prior), Model, __name__]
)
def test_a_port_is_a_dict_an_object_or_a_name(port, tmp_path):
    result = check_port(port, effort="quick", report=tmp_path / "a.json")
    result.save(tmp_path / "b.json")
    assert result.verdict == "pass" and result.message in str(result)
    assert [json.loads(file.read_text()) for file in tmp_path.glob("*.json")] == [result.report] * 2


def test_options_are_those_of_the_command():
    port = {"log_prior": reference_impl.log_prior, "INFO": {"name": "<b>mine</b>"}}
    result = check_port(port, effort="quick", seed=3, option={"parameterization": "log_theta"})
    assert (result.verdict, result.report["run"]["seed"]) == ("fail", 3)
    assert "<b>" not in result._repr_html_()
    assert check_port(port, effort="quick", require="forward").verdict == "fail"


@pytest.mark.parametrize(
    ("port", "options", "words"),
    [
        (Model, {"effort": "hard"}, "effort must be one of quick"),
        (Model, {"rtol": -1}, "rtol: expected a positive number"),
        (Model, {"python": "python"}, "named as a module or a file"),
        (log_prior, {}, "offers none of forward"),
        ("no_such_module", {}, "cannot load"),
    ],
)
def test_bad_input_raises_value_error(port, options, words):
    with pytest.raises(ValueError, match=words):
        check_port(port, **options)


@pytest.mark.slow
def test_cells_are_checked_in_their_latest_version_and_shown_with_plots():
    def shown(code):
        messages = []
        reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=200)
        assert reply["content"]["status"] == "ok", reply["content"]
        results = [m["content"]["data"] for m in messages if m["msg_type"] == "execute_result"]
        return results[0]["text/html"] if results else None

    checking = "check_port({'log_prior': log_prior, 'forward': forward}, effort='quick')"
    with run_kernel() as kernel:
        shown("from poisson64.conformance import *\nfrom poisson64 import fixtures")
        shown(f"from poisson64.reference_impl import forward\n{WRONG}")
        page = shown(checking)
        assert "<h1>fail</h1>" in page and "Likely cause" in page
        shown(RIGHT)
        page = shown(checking)
        assert "<h1>pass</h1>" in page and "<table>" in page and "<svg" in page
        shown("import pandas\nframe = pandas.DataFrame(fixtures.posterior_draws()[:1200])")
        page = shown("judge_chains(frame)")
        assert "<h1>agrees</h1>" in page and "<table>" in page and "<img" in page
