"""The warm-up is paid for, and comes before the first draw."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pytest

from poisson64.conformance import judge_chains
from tests.helpers import command

ROWS, WARM_UP = 600, 100


@pytest.fixture(scope="module")
def chains(draws):
    return draws.reshape(2, ROWS, 64)


def counted(chains, each=5):
    return {"theta": chains, "n_steps": np.full(chains.shape[:2], each)}


def judged(given, **options):
    return judge_chains(given, **{"axes": "chain,draw,theta"} | options).report


@pytest.mark.parametrize("form", ["in memory", "netCDF", "a flag", "a column"])
def test_a_saved_warm_up_is_counted_and_nothing_else_is_dropped(chains, form, tmp_path):
    early = counted(chains[:, :WARM_UP] * 3, 40)
    late = counted(chains)
    both = {key: np.concatenate([early[key], late[key]], axis=1) for key in early}
    both["tune"] = np.arange(WARM_UP + ROWS) < np.full((2, 1), WARM_UP)
    groups = {
        f"{prefix}{group}": {name: part[name]}
        for prefix, part in (("warmup_", early), ("", late))
        for group, name in (("posterior", "theta"), ("sample_stats", "n_steps"))
    }
    tree = (
        az.from_dict(**groups, save_warmup=True)
        if hasattr(az, "InferenceData") and az.__version__ < "1"
        else az.from_dict(groups, save_warmup=True)
    )
    tree.to_netcdf(str(tmp_path / "a.nc"))
    frame = pd.DataFrame(both["theta"].reshape(-1, 64)).add_prefix("theta")
    frame = frame.assign(
        chain=np.arange(2).repeat(WARM_UP + ROWS),
        n_steps=both["n_steps"].ravel(),
        is_adapt=both["tune"].ravel(),
    )
    given = {"in memory": tree, "netCDF": tmp_path / "a.nc", "a flag": both, "a column": frame}
    report = judged(given[form], axes="chain,draw,theta" if form == "a flag" else None)
    alone = judged(late, warm_up_evaluations=0, burn_in=0)["facts"]
    assert (report["verdict"], report["facts"]["evaluations"]) == ("agrees", 2 * (4000 + 3000))
    assert report["facts"]["squared_bias"] == pytest.approx(alone["squared_bias"])
    low = report["facts"]["evaluations_to_low_error"] - 4000
    assert low == pytest.approx(alone["evaluations_to_low_error"], abs=100)
    assert min(report["figures"]["bias"]["evaluations"]) > 4000


@pytest.mark.parametrize(
    "options",
    [
        {"warm_up_evaluations": 50_000},
        {"evaluations": 56_000},
        {"evaluations": 56_000, "warm_up_evaluations": 50_000},
        {
            "evaluations": 56_000,
            "warm_up_evaluations": {32: 40_000, 16: 40_000},
            "ignore": "n_steps",
        },
        {"thin": 5, "warm_up_evaluations": 50_000, "ignore": "n_steps"},
    ],
)
def test_a_stated_warm_up_comes_first(chains, options):
    facts = judged(counted(chains), **options)["facts"]
    assert (facts["evaluations"], facts["warm_up_evaluations"]) == pytest.approx((56_000, 50_000))
    assert 25_000 < facts["evaluations_to_low_error"] < 28_000


def test_a_warm_up_cannot_exceed_the_whole(chains):
    with pytest.raises(ValueError, match="warm_up_evaluations is a part"):
        judged(chains, evaluations=10, warm_up_evaluations=20)


def test_an_unknown_warm_up_is_marked_everywhere_and_not_ranked(chains, tmp_path):
    from_ones = chains.copy()
    from_ones[:, 0] = 1
    judged(counted(chains), report=tmp_path / "unknown.json")
    judged(counted(from_ones), report=tmp_path / "whole.json")
    judged(counted(chains), warm_up_evaluations=0, report=tmp_path / "none.json")
    inputs = sorted(tmp_path.iterdir())
    outputs = [tmp_path / f"out.{suffix}" for suffix in ("json", "md", "html", "tex", "svg")]
    said = command("compare", *inputs, *(f"--report={path}" for path in outputs)).out
    runs = {run["name"]: run for run in json.loads(outputs[0].read_text())["runs"]}
    assert runs["whole"]["rank"] and runs["none"]["rank"] and not runs["unknown"]["rank"]
    assert runs["unknown"]["facts"]["warm_up_evaluations"] is None
    for text in (said, *(path.read_text().replace("{-}", "-") for path in outputs[1:])):
        assert text.count("(warm-up unknown)") == text.count("unknown (warm-up unknown)") > 0
