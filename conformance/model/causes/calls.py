"""Calls that raise, or return something other than the numbers asked for."""

import numpy as np

from poisson64.adapters import PortError

from ...results import Finding
from ...sampler.causes import DROPS_REJECTIONS, INCLUDES_START
from ...sampler.paths import siblings
from ...trial import Trial
from .faults import general_faults

_CONTRACTS = {
    "forward": "forward(theta) returns 169 finite numbers in one dimension",
    "grad_log_posterior": "grad_log_posterior(theta) returns 64 finite numbers",
    "sample": "sample(theta, n_steps, seed) returns n_steps rows of 64 finite numbers",
}


def diagnose_call(trial: Trial, op: str, error: PortError) -> list[Finding]:
    if op == "sample":
        findings = _misshapen_chain(trial, error)
    else:  # A port that misreads its input often fails outright on most of it.
        findings = [finding for finding in general_faults(trial, op) if finding.id[:6] == "takes-"]
    contract = _CONTRACTS.get(op, f"{op}(theta) returns one finite number")
    first_line = str(error).partition("\n")[0]
    advice = f"mend the port: for any positive θ, {contract}."
    return findings or [Finding(f"call-{op}", f"in the port: {first_line}", advice, named=False)]


def _misshapen_chain(trial: Trial, error: PortError) -> list[Finding]:
    try:
        siblings(trial)
    except PortError as first:  # One chain that is long enough to tell speaks for all.
        error = first
    states, n_steps = error.answer, error.n_steps
    if states is None or (states.size and states.shape[1:] != (64,)):
        return []
    if len(states) == n_steps + 1:
        return [INCLUDES_START]
    if len(states) == n_steps:
        mostly_logs = 0.3 < np.mean(states < 0) < 0.7 and abs(states).max() < 25
        cause = "sample returns ln θ, or takes it, while the port's parameterization is theta."
        fix = 'take and return θ, or declare parameterization = "log_theta".'
        return [Finding("takes-log-theta", cause, fix)] if mostly_logs else []
    repeats = (np.diff(states, axis=0) == 0).all(axis=-1).any()
    thinned = len(states) == 0 or n_steps % len(states) == 0
    return [DROPS_REJECTIONS] if len(states) < n_steps - 1 and not (repeats or thinned) else []
