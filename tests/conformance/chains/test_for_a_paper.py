"""The log-evidence, replicates, many short chains, distances, and what a referee is given."""

import hashlib
import json
import re

import numpy as np
import pytest
from scipy import integrate, stats

from poisson64 import __version__, fixtures
from poisson64.conformance import judge_chains
from poisson64.conformance.chains.scoring.distances import MEAN_KERNEL, mean_kernel, standardized
from poisson64.conformance.chains.scoring.log_evidence import log_evidence_scores
from poisson64.reference_impl import LogThetaPosterior
from tests.helpers import command

LOG_Z = fixtures.log_evidence()[0]


def evidence(given, **options):
    report = judge_chains(given, **options).report
    return report["facts"].get("log_evidence_error"), " ".join(report["warnings"] + report["notes"])


def test_estimates_are_averaged_as_z_and_a_large_error_stands_beside_the_verdict(draws):
    error, said = evidence(draws[:30], particles=True, log_evidence=[LOG_Z - 19, LOG_Z - 28])
    assert error == pytest.approx(-19 - np.log(2), abs=1e-3) and "19.7 nats too low" in said
    assert "nats" not in evidence(draws[:30], particles=True, log_evidence=LOG_Z + 0.2)[1]


def test_the_other_conventions_are_recognized_and_named(draws):
    target, normalized = LogThetaPosterior(), 169 * stats.norm.logpdf(0, 0, 0.05)
    at_zero = target.log_prior(np.zeros(64)) / 64
    mass = 64 * np.log(
        integrate.quad(
            lambda x: np.exp(target.log_prior(np.eye(64)[0] * x) - 63 * at_zero), -30, 40
        )[0]
    )
    for offset, words in (
        (normalized, "normalized"),
        (mass, "exp(Log"),
        (mass + normalized, "and"),
    ):
        error, said = evidence(draws[:30], particles=True, log_evidence=LOG_Z + offset - 3)
        assert error == pytest.approx(-3) and words in said.partition("looks like")[2]


@pytest.mark.parametrize("form", ["a number", "a running value", "a column", "by chain and stage"])
def test_an_estimate_in_the_file_needs_no_option(draws, form, tmp_path):
    running = np.linspace(-900, LOG_Z - 2, 30)
    if form == "a column":
        header = ",".join([*(f"theta{k}" for k in range(64)), "logz"])
        np.savetxt(
            tmp_path / "a.csv",
            np.c_[draws[:30], running],
            delimiter=",",
            header=header,
            comments="",
        )
    given = {
        "a number": {"theta": draws[:30], "log_evidence": LOG_Z - 2},
        "a running value": {"theta": draws[:30], "logZ": running},
        "a column": tmp_path / "a.csv",
        "by chain and stage": {
            "posterior": {"theta": draws[:30].reshape(2, 15, 64)},
            "sample_stats": {
                "log_marginal_likelihood": [
                    [np.nan, np.nan, LOG_Z - 2],
                    [np.nan, LOG_Z - 2, np.nan],
                ]
            },
        },
    }[form]
    assert evidence(given, axes="chain,draw,theta" if "chain" in form else None)[
        0
    ] == pytest.approx(-2)


@pytest.mark.parametrize(("count", "spread"), [(2, 0.1), (5, 1), (20, 3)])
def test_the_interval_covers_the_truth_for_unbiased_estimates_of_z(count, spread):
    runs = np.random.default_rng(count).normal(LOG_Z - spread**2 / 2, spread, (400, count))
    ends = np.array(
        [log_evidence_scores([*run]).facts["log_evidence_error_interval"] for run in runs]
    )
    assert np.mean((ends[:, 0] < 0) & (ends[:, 1] > 0)) > 0.91


def test_replicates_are_scored_alone_and_cost_what_one_does(draws, tmp_path):
    for n, run in enumerate(draws.reshape(3, 400, 64)):
        np.savez(tmp_path / f"run{n}.npz", theta=run, log_evidence=LOG_Z - n)
    options = {"particles": True, "evaluations": 5000}
    alone = [judge_chains(file, **options).report["facts"] for file in sorted(tmp_path.iterdir())]
    report = judge_chains(tmp_path, replicates=True, **options).report
    assert (report["verdict"], report["subject"]["replicates"]) == ("agrees", 3)
    for name in ("evaluations", "squared_bias", "mmd"):
        assert report["facts"][name] == np.median([facts[name] for facts in alone])
    low, high = report["facts"]["log_evidence_error_interval"]
    assert low < report["facts"]["log_evidence_error"] < high


def test_one_wrong_replicate_disagrees_and_a_copy_counts_once(draws):
    runs = [draws[:400], draws[:400], draws[400:800] * 1.3]
    judged = judge_chains(runs, replicates=True, particles=True)
    assert (
        judged.verdict == "disagrees" and "1 of 2" in judged.message and "run 2" in judged.message
    )
    assert "copies" in judged.report["warnings"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("length", [1, 25])
def test_many_short_chains_agree_pooled_and_are_never_convicted(length):
    """Each chain keeps a state for a long while, so none mixes by itself."""
    rng = np.random.default_rng(length)
    states = rng.permutation(fixtures.posterior_draws())[: 512 * 3].reshape(512, 3, 64)
    chains = states[:, np.arange(length) // 10]
    right = judge_chains(chains, burn_in=0, axes="chain,draw,theta").report
    assert (right["verdict"], right["warnings"]) == ("agrees", [])
    assert right["facts"]["pooled_squared_bias"] < 3 / 512 < right["facts"]["squared_bias"]
    wrong = judge_chains(chains * 1.2, burn_in=0, axes="chain,draw,theta")
    assert wrong.verdict == "inconclusive" and "differ from the reference" in wrong.message
    by_start = chains[np.argsort(chains[:, 0, 45])]
    assert judge_chains(by_start, burn_in=0, axes="chain,draw,theta").verdict == "inconclusive"


@pytest.mark.parametrize("count", [25, 1000])
def test_distances_tell_an_approximation_from_independent_draws(draws, count):
    x = np.log(draws[:count])
    right, narrow = (
        judge_chains(y, log_theta=True, particles=True).report["facts"]
        for y in (x, x.mean(axis=0) + 0.5 * (x - x.mean(axis=0)))
    )
    assert right["mmd"] == pytest.approx(right["mmd_of_independent_draws"], rel=0.3)
    assert narrow["mmd"] > 1.3 * right["mmd"]
    if count > 64:
        expected = right["covariance_error_of_independent_draws"]
        assert right["covariance_error"] == pytest.approx(expected, rel=0.1)
        assert narrow["covariance_error"] == pytest.approx(8 * np.log(4), rel=0.1)
    else:
        assert right["covariance_error"] is None


def test_the_stored_mean_of_the_kernel_is_that_of_the_bank():
    bank = standardized(np.log(fixtures.posterior_draws()))
    n, even = len(bank), np.full(len(bank), 1 / len(bank))
    assert (n * mean_kernel(bank, even, bank, even) - 1) / (n - 1) == pytest.approx(
        MEAN_KERNEL, abs=1e-6
    )


def test_a_referee_gets_the_digests_the_version_and_each_plot(draws, tmp_path):
    np.save(file := tmp_path / "a.npy", draws)
    reports = [tmp_path / name for name in ("r.json", "r.md", "r.pdf")]
    done = command("chains", file, "--plot=spectrum", *(f"--report={path}" for path in reports))
    report, digest = (
        json.loads(reports[0].read_text()),
        hashlib.sha256(file.read_bytes()).hexdigest(),
    )
    assert report["run"]["inputs"] == [{"path": str(file), "sha256": digest}]
    assert re.fullmatch(f"Our draws agree .*{__version__}.*seed.*", report["quote"])
    assert done.code == 0 and report["quote"] in reports[1].read_text()
    assert digest in reports[1].read_text()
    assert reports[2].read_bytes().startswith(b"%PDF")
    lacking = command("chains", file, "--particles", "--plot=traces", f"--report={reports[2]}")
    assert lacking.code == 2 and "no plot 'traces'" in lacking.err


def test_a_log_evidence_that_is_no_number_is_not_passed_over_in_silence(draws):
    report = judge_chains({"theta": draws[:40], "log_evidence": np.nan}).report
    assert "log_evidence_error" not in report["facts"] and "no finite number" in report["notes"][0]
