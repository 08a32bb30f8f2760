"""Puts a report's facts into sentences, by topic.

Those about a port's sampler are here, and those about saved draws are in `facts_of_draws`. A report
of an earlier release may lack any fact, so each sentence is said only if its facts are there.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from poisson64.adapters.operations import DENSITIES

from ..harness.budget import CONVERGED, SUSPICIOUS
from .facts_of_draws import sentences_on_draws
from .record import Record
from .text import number, percent

Facts = dict[str, Any]  # Only those that have a value.
Sentences = Iterator[tuple[str, str]]  # Each comes after its topic.

_SURE_IMBALANCE = 3  # An imbalance of so many margins in every move would have shown.


def facts(record: Record) -> list[tuple[str, str]]:
    """Return pairs of a topic and its text."""
    sentences = _on_a_port(record) if record["kind"] == "port" else sentences_on_draws(record)
    by_topic = defaultdict(list)
    for topic, sentence in sentences:
        by_topic[topic].append(sentence)
    return [(topic, " ".join(said)) for topic, said in by_topic.items()]


def _on_a_port(record: Record) -> Sentences:
    known = {name: value for name, value in record["facts"].items() if value is not None}
    has_passed = record["verdict"] == "pass"
    if has_passed:  # After a failure, what else would have failed is no news.
        yield from _strictness(known)
        yield from _small_targets(known)
        yield from _own_step(known)
    yield from _steps(known)
    if has_passed:
        yield from _caution(known)
    yield from _proposals(known)
    yield from _drift(known)
    yield from _mixing(known)
    yield from _constants(known)


def _strictness(known: Facts) -> Sentences:
    """Of two tests that look for one fault, only the sharper is worth a sentence."""
    if "visible_lasting_error" in known:
        yield (
            "Strictness",
            "In 64 dimensions, an error of "
            f"{percent(known['visible_lasting_error'])} in the variances that stayed as the step "
            "is cut would not have passed.",
        )
    if {"balance_error", "balance_moves", "balance_margin"} <= known.keys():
        yield (
            "Strictness",
            f"The log acceptance ratio is right to {known['balance_error']:.0e} in the "
            f"{number(known['balance_moves'])} moves that were measured. An error of "
            f"{_SURE_IMBALANCE * known['balance_margin']:.0e} in all of them would have shown.",
        )
        if known.get("sampler_tested") == "exactly":
            return
    # Only a sampler that is one function for all targets has a count of its solves.
    if {"visible_error_in_variances", "sampler_solves"} <= known.keys():
        yield (
            "Strictness",
            "In 64 dimensions, a sampler whose variances were all off by "
            f"{percent(known['visible_error_in_variances'])} would not have passed.",
        )
        return
    shares = (known.get(f"{test}_share_of_hastings_factor") for test in ("replay", "visible"))
    if not (share := min(filter(None, shares), default=None)):
        return
    yield (
        "Strictness",
        f"On the benchmark, a sampler that had lost {percent(share)} of the Hastings factor would "
        "have failed.",
    )
    if "replay_margin" in known or "balance_margin" in known:
        return
    if "visible_error_in_likelihood_scale" in known:
        scale = percent(known["visible_error_in_likelihood_scale"])
        yield "Strictness", f"So would one whose log-likelihood is {scale} too large."
    yield (
        "Strictness",
        "That holds for a right kernel with a wrong target. A fault of the kernel itself, such as "
        "a stale gradient or no accept step, can do more harm and pass.",
    )


def _small_targets(known: Facts) -> Sentences:
    if not {"small_targets", "small_target_bias", "small_target_error"} <= known.keys():
        return
    where = ""
    if dims := [str(dim) for dim in known.get("small_target_dims", ())]:
        listed = " and ".join(filter(None, [", ".join(dims[:-1]), dims[-1]]))
        where = f", in {listed} dimensions"
    yield (
        "Small targets",
        f"The sampler keeps all {number(known['small_targets'])} that it was tested on{where}. "
        f"The statistic that looked worst has a bias of {known['small_target_bias']:+.3f} ± "
        f"{known['small_target_error']:.3f} standard deviations.",
    )


def _own_step(known: Facts) -> Sentences:
    if "bias_at_step" in known:
        is_own = known["stable_step_size"] == known["step_size"]
        yield (
            "Bias",
            "An unadjusted method is biased at every step size. On the benchmark, at "
            f"{'its own' if is_own else 'the'} step of {known['stable_step_size']:.3g}, "
            f"{known['bias_at_step_after']} steps from posterior draws shift the log-likelihood by "
            f"{known['bias_at_step']:+.2f} ± {known['bias_at_step_error']:.2f} standard "
            "deviations.",
        )


def _steps(known: Facts) -> Sentences:
    if "sampler_steps" in known:
        yield (
            "Steps",
            f"The suite asked for {number(known['sampler_steps'])} steps on the benchmark.",
        )
    if "sampler_solves" in known:
        yield "Steps", f"They took {number(known['sampler_solves'])} solves."
    if "share_of_steps_that_moved" in known:
        moved = percent(known["share_of_steps_that_moved"])
        yield "Steps", f"In its chains, {moved} of the steps moved."
    if "small_target_steps" in known:
        steps = number(known["small_target_steps"])
        yield "Steps", f"It asked for {steps} steps on the small targets."


def _caution(known: Facts) -> Sentences:
    if known.get("share_of_steps_that_moved") == 1 and not known.get("small_targets"):
        yield (
            "Caution",
            "No step was rejected. That is right for a slice sampler, Gibbs or NUTS. Any other "
            "lacks its accept step, and is biased, if perhaps too little to show here.",
        )


def _proposals(known: Facts) -> Sentences:
    if "acceptance_rate" in known:
        yield "Proposals", f"The sampler accepts {percent(known['acceptance_rate'])} of them."
    if "estimated_proposal_sigma" in known:
        width = number(known["estimated_proposal_sigma"])
        yield "Proposals", f"Their width in ln θ was measured as {width}."


def _drift(known: Facts) -> Sentences:
    if "invariance_p_value" in known:
        p = known["invariance_p_value"]
        yield "Drift", f"The test that chains stay in the posterior gave p = {p:.2g}."
    if "invariance_p_limit" in known:
        limit = known["invariance_p_limit"]
        yield "Drift", f"A pass needs p above {SUSPICIOUS}. A failure needs it below {limit:.2g}."


def _mixing(known: Facts) -> Sentences:
    if known.get("largest_r_hat", 0) > CONVERGED and "largest_r_hat_cell" in known:
        yield (
            "Mixing",
            f"The long chains have not converged: θ[{known['largest_r_hat_cell']}] has an R-hat of "
            f"{number(known['largest_r_hat'])}.",
        )


def _constants(known: Facts) -> Sentences:
    for op in DENSITIES:
        if constant := known.get(f"{op}_constant"):  # A constant of zero is no news.
            yield "Constant", f"The port adds {constant:.12g} to {op}, as it may."
