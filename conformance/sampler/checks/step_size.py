"""What must hold of an unadjusted sampler: it runs on the benchmark, and its bias vanishes."""

from dataclasses import dataclass, replace

from poisson64.fixtures import Array
from poisson64.kernel_tests.reasons import IgnoresItsStep
from poisson64.kernel_tests.small.candidates import ENOUGH_POWER
from poisson64.kernel_tests.small.measuring import LARGEST_DIM
from poisson64.kernel_tests.small.step_size import COUPLING, NAMES, Ladder, Outcome, StepSizes

from ...harness.budget import SUSPICIOUS
from ...results import Finding, Measurement
from ..observation import Basis, Flaw, Observation, Power
from ..reasons import NotResolvedIn64
from .small_targets import in_words, of_a_breach, where, where_it_ran

# A script repeats a bias that stays with so many chains, or walkers, as the test had at most.
_MOST_IN_A_SCRIPT = 2000


@dataclass(frozen=True, kw_only=True)
class OwnStep:
    """Chains on the benchmark, at the usual step or at the largest cut of it that is stable."""

    usual: float
    factor: float
    trouble: str = ""  # What happened at the last step that was not stable.
    paths: Array | None = None  # From posterior draws. None if no step was stable.
    shift: float = 0.0  # Of the log-likelihood along those, in its standard deviations.
    error: float = 0.0  # The standard error of that.


def own_step(found: OwnStep) -> Observation:
    """The sampler runs on the benchmark, at its own step or a smaller one."""
    step = found.usual * found.factor
    if found.paths is None:
        words = f"even with its step cut to {step:.2g}, {found.trouble}."
        symptom = Finding.of("where-own-step")
        return Observation(flaw=Flaw(words=words, basis=Basis.CONTRACT, findings=[symptom]))
    facts = {
        "step_size": found.usual,
        "stable_step_size": step,
        "bias_at_step": found.shift,
        "bias_at_step_error": found.error,
        "bias_at_step_after": found.paths.shape[1] - 1,
    }
    if not found.trouble:
        return Observation(facts=facts)
    warning = (
        f"On the benchmark, the sampler runs only with its step cut from {found.usual:.3g} to "
        f"{step:.3g}. With a larger one, {found.trouble}."
    )
    return Observation(facts=facts, warnings=[warning])


def step_size(found: StepSizes, usual: dict[int, float]) -> Observation:
    """The bias vanishes with the step.

    `usual` has the sampler's own step on the target of each dimension.
    """
    record = found.record
    facts = where_it_ran(record)
    if record.breach:
        return replace(of_a_breach(record.breach), facts=facts)
    if any(isinstance(each.reason, IgnoresItsStep) for each in record.troubles):
        words = "its chains are the same with its step cut to a quarter, and to a 256th."
        findings = [Finding.of("step-size-ignored")]
        return Observation(flaw=Flaw(words=words, basis=Basis.CONTRACT, findings=findings))

    left_out = in_words(record.untested)
    seen = Observation(facts=facts, left_out=left_out)
    in_doubt = [each for each in found.ladders if each.outcome is not Outcome.VANISHES]
    if in_doubt:
        ladder = in_doubt[-1]
        return _of_a_bias(seen, ladder, usual[ladder.law.dim])
    in_64 = [each for each in found.ladders if each.law.dim == LARGEST_DIM]
    if not (in_64 and in_64[0].visible <= ENOUGH_POWER):
        return replace(seen, weakness=NotResolvedIn64(" ".join(left_out)))
    facts["visible_lasting_error"] = in_64[0].visible
    last = [each.levels[-1] for each in found.ladders]
    largest = max(last, key=lambda level: abs(level.z).max())
    name = "the largest |z| at the smallest step"
    return replace(
        seen,
        power=frozenset([Power.BIAS_IN_64]),
        measurements=[Measurement(name, float(abs(largest.z).max()), largest.limit(SUSPICIOUS))],
    )


def _of_a_bias(seen: Observation, ladder: Ladder, usual: float) -> Observation:
    k, law, last = ladder.statistic, ladder.law, ladder.levels[-1]
    is_a_variance = "variance" in NAMES[k]
    right_value = 1 if is_a_variance else 0  # A variance is shown over its true value.
    sizes = ", ".join(
        f"{right_value + level.bias[k]:.3f} ± {level.error[k]:.3f} at the step "
        f"{usual * level.factor:.2g}"
        for level in ladder.levels[-3:]
    )
    words = f"{where(law)}, {NAMES[k]} should be 0, but is {sizes}"
    if is_a_variance:
        words = f"{where(law)}, {NAMES[k]} over its true value is {sizes}"
    elif "mean" in NAMES[k]:
        words = f"{where(law)}, the error of {NAMES[k]} in standard deviations is {sizes}"

    def doubt(why: str) -> Observation:
        return replace(seen, flaw=Flaw(words=f"{words}. {why}", basis=Basis.DOUBT))

    if ladder.outcome is Outcome.UNDECIDED:
        return doubt("That may still vanish, or stay. Use a higher --impl-effort.")
    if ladder.outcome is Outcome.FADES:
        return doubt(
            "But it fades in longer chains, so the sampler may start out of equilibrium. Draw any "
            "momentum from its own law at the start."
        )
    recipe = {
        "target": [law.shape.name, law.scale, law.dim],
        "steps": min(last.units, _MOST_IN_A_SCRIPT) * last.n_steps,
        "n_steps": last.n_steps,
        "burn_in": last.n_steps // 2,
        "step_size": usual * last.factor,
    }
    flaw = Flaw(
        words=f"{words}.",
        basis=Basis.NOMINAL,
        findings=[Finding.of("coupled-walkers" if k == COUPLING else "where-step-size")],
        recipe=recipe,
    )
    measured = Measurement("the t of the bias that stays", ladder.t, ladder.limit)
    # Fresh and longer chains have shown it too. That is the repeat which a nominal flaw needs.
    return replace(seen, measurements=[measured], flaw=flaw, repeat=Observation(flaw=flaw))
