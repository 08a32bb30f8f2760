"""The checks that apply to a port, and how one is run.

A check is a plain function whose docstring is the property that it states. pytest is not needed.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from poisson64.adapters import PortDownError, PortError
from poisson64.adapters.connection import DENSITIES, MODEL_OPERATIONS, OPERATIONS

from .model import consistency, properties
from .model.accuracy import accuracy
from .model.causes import diagnose_call, diagnose_model
from .model.square import DIAGONAL, SYMMETRIES
from .model.symmetry import symmetry
from .results import Finding, Result
from .sampler import checks as sampler
from .sampler.causes import diagnose_sampler
from .sampler.long_chains import long_chains
from .trial import Trial


@dataclass(frozen=True)
class Check:
    name: str
    ops: tuple[str, ...]  # The operations that it uses.
    function: Callable[[Trial], Result]

    @property
    def claim(self) -> str:
        return (getattr(self.function, "func", self.function).__doc__ or "").partition("\n")[0]

    def run(self, trial: Trial) -> Result:
        try:
            result = self.function(trial)
        except PortError as error:
            result = Result("fail", str(error))
            with contextlib.suppress(PortDownError):
                op = next((op for op in self.ops if str(error).startswith(op)), self.ops[0])
                result.findings = diagnose_call(trial, op, error)
        except PortDownError as error:
            result = Result("error", str(error))
        if result.status in ("fail", "inconclusive") and not result.findings:
            # A port that breaks down under diagnosis has still failed this check.
            with contextlib.suppress(PortError, PortDownError):
                result.findings = self._diagnose(trial, result)
        if result.status not in ("pass", "skip"):
            result.log = trial.port.connection.log_tail()
        result.name, result.claim = self.name, self.claim
        return result

    def _diagnose(self, trial: Trial, result: Result) -> list[Finding]:
        if self.ops == ("sample",):
            findings = diagnose_sampler(trial, self.name.removeprefix("sampler[")[:-1])
            return [f for f in findings if f.named or result.status == "fail"]
        theta = None if result.theta is None else np.array(result.theta)
        found = {f.id: f for op in self.ops for f in diagnose_model(trial, op, theta)}
        return list(found.values())


def checks_for(trial: Trial) -> list[Check]:
    """Every check that applies, and one that skips or fails for each operation not offered."""
    checks = [
        Check(f"{op}[{case}]", (op,), partial(accuracy, op=op, case=case))
        for op in MODEL_OPERATIONS
        for case in trial.case_names(op)
    ]
    if consistency.shared_cases(trial, "forward", "log_likelihood")[1:]:
        ops = "forward", "log_likelihood"
        checks.append(Check("consistency[likelihood]", ops, consistency.likelihood))
    if trial.live:
        checks += [*_model_checks(trial), *_sampler_checks(trial)]
    missing = [Check(op, (), partial(offered, op=op)) for op in OPERATIONS if not trial.offers(op)]
    return [check for check in checks if trial.offers(*check.ops)] + missing


def offered(trial: Trial, op: str) -> Result:
    """The operation is offered."""
    if op in trial.options.required:
        return Result("fail", f"{op} is not offered, but --impl-require asks for it.")
    return Result("skip", f"{op} is not offered.")


def _model_checks(trial: Trial) -> Iterator[Check]:
    yield Check("consistency[posterior]", DENSITIES, consistency.posterior)
    yield Check(
        "consistency[gradient]", ("log_posterior", "grad_log_posterior"), consistency.gradient
    )
    for op, motion in [
        *(("forward", s) for s in SYMMETRIES),
        *((op, DIAGONAL) for op in DENSITIES),
    ]:
        yield Check(f"symmetry[{op}-{motion.name}]", (op,), partial(symmetry, op=op, motion=motion))
    for op in MODEL_OPERATIONS:
        yield Check(f"agreement[{op}]", (op,), partial(properties.agreement, op=op))
    yield Check("property[scaling]", ("forward",), properties.scaling)
    yield Check("property[positivity]", ("forward",), properties.positivity)
    if ops := tuple(op for op in MODEL_OPERATIONS if trial.offers(op)):
        yield Check("property[call-order]", ops, properties.call_order)
    if trial.port.connection.shares_memory:
        for op in OPERATIONS:
            yield Check(f"input-intact[{op}]", (op,), partial(properties.memory, op=op))


def _sampler_checks(trial: Trial) -> Iterator[Check]:
    info = trial.port.info
    chosen: dict[str, Callable[[Trial], Result]] = {"seeds": sampler.seeds, "moves": sampler.moves}
    if info.sampler != "adaptive":
        chosen |= {
            "invariance": sampler.invariance,
            "typical-states": sampler.typical_states,
            "published-means": sampler.published_means,
            "mirror-means": sampler.mirror_means,
        }
    if info.sampler == "paper_mh":
        chosen |= {
            "rejections": sampler.rejections,
            "steps": sampler.step_shape,
            "acceptance": sampler.acceptance,
        }
        if info.proposal_sigma:
            chosen["proposal-sigma"] = sampler.proposal_sigma
    if info.sampler == "adaptive" or trial.options.effort == "thorough":
        chosen["long-chains"] = long_chains
    for name, function in chosen.items():
        yield Check(f"sampler[{name}]", ("sample",), function)


def left_out(trial: Trial) -> list[str]:
    """What this kind of port, or this effort, leaves unchecked."""
    if trial.port.recorded is not None:
        idle = [name for name, (_, ops) in trial.port.recorded.items() if not ops]
        notes = [f"inputs without any output: {', '.join(idle)}."] if idle else []
        return [*notes, "symmetry and properties: recorded files answer no new input."]
    if not trial.offers("sample"):
        return []
    if trial.port.info.sampler == "adaptive":
        return ["invariance over short chains: an adaptive sampler does not promise it."]
    if trial.options.effort != "thorough":
        return ["long chains from all ones: they need --impl-effort=thorough."]
    return []
