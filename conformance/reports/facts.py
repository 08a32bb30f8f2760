"""A report's facts as sentences, by topic."""

from collections import defaultdict
from string import Formatter
from typing import Any

from poisson64.adapters.operations import DENSITIES

from ..harness.budget import CONVERGED
from .record import Record
from .text import number, rounded, signed, with_interval

# A sentence is said if the report has every fact that it names.
_PORT = [
    (
        "Strictness",
        "The log acceptance ratio is right to {balance_error:.0e} in the {balance_moves} moves "
        "that were measured. An error of {imbalance:.0e} in all of them would have shown.",
    ),
    (
        "Strictness",
        "A sampler whose log density is off by {hastings:.2g} · Σ ln θ would have failed, as one "
        "that lost {hastings:%} of the Hastings factor or of the Jacobian does.",
    ),
    ("Strictness", "So would one whose log-likelihood is {likelihood:%} too large."),
    (
        "Strictness",
        "That holds for a right kernel with a wrong target. A fault of the kernel itself, such as "
        "a stale gradient or no accept step, can do more harm and pass.{is_statistical}",
    ),
    (
        "Small targets",
        "The sampler keeps all {small_targets} that it ran on. The statistic that looked worst "
        "has a bias of {small_target_bias:+.3f} ± {small_target_error:.3f} standard deviations."
        "{is_pass}",
    ),
    ("Steps", "The suite asked for {sampler_steps} steps on the benchmark."),
    ("Steps", "They took {sampler_solves} solves."),
    ("Steps", "In its chains, {share_of_steps_that_moved:%} of the steps moved."),
    ("Steps", "It asked for {small_target_steps} steps on the small targets."),
    (
        "Caution",
        "No step was rejected.{never_rejects} That is right for a slice sampler, Gibbs or NUTS. "
        "Any other lacks its accept step, and is biased, if perhaps too little to show here.",
    ),
    ("Proposals", "The sampler accepts {acceptance_rate:%} of them."),
    ("Proposals", "Their width in ln θ was measured as {estimated_proposal_sigma}."),
    ("Drift", "The test that chains stay in the posterior gave p = {invariance_p_value:.2g}."),
    ("Drift", "A p below {invariance_p_limit:.2g} fails, and one below 0.001 does not pass."),
    (
        "Mixing",
        "The long chains have not converged: θ[{largest_r_hat_cell}] has an R-hat of "
        "{unconverged}.",
    ),
    *(
        ("Constant", f"The port adds {{{op}_constant:.12g}} to {op}, as it may.")
        for op in DENSITIES
    ),
]
_DRAWS = [
    (
        "Strictness",
        "A fault would show only from these sizes: {hastings:%} of the Hastings factor missing, or "
        "a typical cell's mean off by {shift:.2g} standard deviations.",
    ),
    (
        "Agreement",
        "The comparison with the reference gave p = {p_value:.2g}; below 1e-05 disagrees.",
    ),
    ("Mixing", "The slowest cell has {smallest_ess} effective draws."),
    ("Mixing", "The largest R-hat is {largest_r_hat}, where 1 is ideal."),
    (
        "Mixing",
        "These are many short chains, so the nested R-hat counts: it is {nested_r_hat:.3f}.",
    ),
    ("Weights", "Pareto's k is {pareto_k}. The lower, the less they hang on a few draws."),
    ("Error", "The means and variances of ln θ have the squared error b² = {squared_bias}."),
    ("Error", "The worst cell has b² = {worst_squared_bias}."),
    ("Error", "As many independent draws would have b² = {squared_bias_of_independent_draws:.2g}."),
    ("Error", "All chains together have b² = {pooled:.2g}."),
    (
        "Distances",
        "From {draws_compared:,.0f} draws, the MMD is {mmd:.2g}, where independent ones would "
        "have {mmd_of_independent_draws:.2g}.",
    ),
    (
        "Distances",
        "The covariance's error is {covariance_error:.2g}, where they would have "
        "{covariance_error_of_independent_draws:.2g}.",
    ),
    (
        "Distances",
        "The covariance's error is infinite, as it is for any 64 draws or fewer.{singular}",
    ),
    ("Log-evidence", "The run's estimate is off by {nats} nats."),
    ("Efficiency", "The run took {evaluations} evaluations in all."),
    ("Efficiency", "Of those, {warm_up} came before the first saved row."),
    (
        "Efficiency",
        "b² stays below 0.01 after {evaluations_to_low_error} evaluations in one chain or "
        "ensemble.",
    ),
    ("Efficiency", "b² has not come below 0.01 to stay.{never}"),
    ("Efficiency", "One effective draw takes {evaluations_per_effective_draw:~} evaluations."),
    ("Speed-up", "This sampler is {speed_up} times as efficient as the paper's."),
    ("Means of θ", "They have the paper's squared relative error e(n)² = {squared_error}."),
    ("Means of θ", "The paper's sampler has {squared_error_of_the_papers_law:~} at this cost."),
    ("Means of θ", "By that measure, this is {paper_speed_up} times as efficient as the paper's."),
    ("Means of θ", "A speed-up by that measure needs e(n)² below 0.1.{unsettled}"),
    ("Intervals", "Brackets hold 95% intervals.{squared_error_interval!s:.0}"),
]


class _Words(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "%":
            return (
                f"{100 * value:.2g}%"
                if value < 0.1
                else f"{min(value, 0.99) if value < 1 else value:.0%}"
            )
        if format_spec == "~":
            return rounded(value)
        return format(value, format_spec) if format_spec else number(value)


def _derived(record: Record) -> dict[str, Any]:
    """Of two tests that look for one fault, only the sharper is worth a sentence."""
    known, found = record["facts"], dict[str, Any]()
    if known.get("evaluations") and known.get("evaluations_to_low_error", 0) is None:
        found["never"] = ""
    if "paper_speed_up" in known and not known["paper_speed_up"] and known.get("evaluations"):
        found["unsettled"] = ""
    for name, value in known.items():
        if value and (interval := known.get(f"{name}_interval")) and None not in interval:
            found[name] = (signed if name == "log_evidence_error" else with_interval)(
                value, interval
            )
    if (error := known.get("log_evidence_error")) is not None:
        found["nats"] = found.get("log_evidence_error", signed(error))
    found["warm_up"] = known.get("warm_up_evaluations") or None
    found["singular"] = "" if known.get("covariance_error", 0) is None else None
    if record["subject"].get("arrangement") == "chains" and record["subject"]["chains"] > 1:
        found["pooled"] = known.get("pooled_squared_bias")
    if record["verdict"] in ("agrees", "disagrees"):  # The first says it in its headline.
        return found
    shares = (known.get(f"{test}_share_of_hastings_factor") for test in ("replay", "visible"))
    hastings, r_hat = min(filter(None, shares), default=None), known.get("largest_r_hat")
    found["unconverged"] = r_hat if (r_hat or 0) > CONVERGED else None
    if record["verdict"] != "pass" and record["kind"] == "port":
        return found  # What else would have failed is then no news.
    if "balance_margin" in known or "small_targets" in known:
        hastings = None
    is_statistical = hastings and "replay_margin" not in known
    never_rejects = known.get("share_of_steps_that_moved") == 1 and "small_targets" not in known
    return found | {
        "imbalance": 3 * known["balance_margin"] if "balance_margin" in known else None,
        "is_pass": "",
        "never_rejects": "" if never_rejects else None,
        "hastings": hastings,
        "is_statistical": "" if is_statistical else None,
        "likelihood": known.get("visible_error_in_likelihood_scale") if is_statistical else None,
        "shift": known.get("visible_shift_in_a_typical_cell"),
    }


def facts(record: Record) -> list[tuple[str, str]]:
    """Pairs of a topic and its text. A constant of zero is no news."""
    values = {
        key: value
        for key, value in (record["facts"] | _derived(record)).items()
        if value is not None and (value or not key.endswith("_constant"))
    }
    said = defaultdict(list)
    for topic, sentence in _PORT if record["kind"] == "port" else _DRAWS:
        needed = {name.partition("[")[0] for _, name, _, _ in _Words().parse(sentence) if name}
        if needed <= values.keys():
            said[topic].append(_Words().format(sentence, **values))
    return [(topic, " ".join(sentences)) for topic, sentences in said.items()]
