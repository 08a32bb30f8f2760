"""What must hold of chains that start at posterior draws."""

from dataclasses import replace

import numpy as np
from scipy import special

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import MIRROR, N_THETA

from ...harness.budget import ROUNDS, SUSPICIOUS, alarm_rate
from ...posterior.likelihood import is_implausible, log_likelihoods
from ...posterior.statistics import MAIN, NAMES, self_normalized, self_normalized_limit
from ...results import Finding, Measurement
from ..invariance import Drift, ShortChains
from ..observation import Basis, Flaw, Observation, Power
from ..reasons import MovesTooLittle
from ..steps import SKEW_ALLOWANCE

# A cell has a light tail if its published mean has a smaller relative error than this.
_LIGHT_TAIL = 5e-4
_BANK_SIZE = 11_264  # The draws in `fixtures.posterior_draws`.
_EVERY = 25  # Of a medium chain, every so manieth state is solved for. Strays last longer.


def invariance(drift: Drift, move_in_step: bool = False) -> Observation:
    """Chains that start in the posterior stay in it.

    Each |z| of `Drift` is held against its own limit. The test has power if the chains moved
    enough for a missing Hastings factor to show.
    """
    z, limits = drift.z, drift.limits
    shown = [*range(len(MAIN)), len(MAIN) + np.argmax(abs(z[len(MAIN) :]))]
    facts = {"invariance_p_value": drift.p_value, "invariance_p_limit": drift.rate}
    seen = Observation(
        measurements=[
            Measurement(f"|z| of {NAMES[n]}", float(abs(z[n])), float(limits[n])) for n in shown
        ],
        facts=facts,
    )
    if drift.p_value < SUSPICIOUS:
        return replace(seen, flaw=_coupling(drift) if move_in_step else _drifting(drift))
    if not drift.has_power:
        return replace(seen, weakness=MovesTooLittle())
    strictness = {
        "visible_share_of_hastings_factor": drift.minimum_detectable_tilt(0),
        "visible_error_in_likelihood_scale": drift.minimum_detectable_tilt(1),
    }
    return replace(seen, facts=facts | strictness, power=frozenset([Power.BIAS_IN_64]))


def _drifting(drift: Drift) -> Flaw:
    z, limits = drift.z, drift.limits
    ways = ["up" if each > 0 else "down" for each in z]
    worst = int(np.argmax(abs(z) / limits))
    words = (
        f"from {len(drift.d)} posterior draws, {NAMES[worst]} drifts {ways[worst]}: "
        f"z = {z[worst]:.1f} (limit {limits[worst]:.1f})."
    )
    if drift.rejects:
        drifting = np.flatnonzero(abs(z) > limits)
    else:
        drifting = np.flatnonzero(abs(z) > self_normalized_limit(SUSPICIOUS))
        words += " That is suspicious, but not certain. Run again with another --impl-seed."
    return Flaw(
        words=words,
        basis=Basis.NOMINAL if drift.rejects else Basis.DOUBT,
        biases=frozenset(f"{NAMES[n]} {ways[n]}" for n in drifting),
    )


def _coupling(drift: Drift) -> Flaw:
    """Walkers that move together look like a drift, but in a direction that is new each time."""
    return Flaw(
        words="the walkers do not stay independent: in each step they all move the same way.",
        basis=Basis.NOMINAL if drift.rejects else Basis.DOUBT,
        biases=frozenset(["coupling"]),
        findings=[Finding.of("coupled-walkers")],
    )


def typical_states(medium_chains: Array, short: ShortChains) -> Observation:
    """No chain strays to where the posterior has no mass.

    This is the union bound over the states that are looked at. Those of the medium chains start at
    the bank's extremes, so the whole bank is counted among them.
    """
    along = medium_chains[:, ::-_EVERY].reshape(-1, N_THETA)
    x = np.r_[along, short.paths[:, -1]]
    likelihoods = np.r_[log_likelihoods(along), short.likelihoods]
    rate = alarm_rate("typical_states") / (len(x) + _BANK_SIZE)
    strays = np.flatnonzero(is_implausible(x, likelihoods, rate))
    words = ""
    if len(strays):
        words = (
            f"a chain reached a state with the log-likelihood {likelihoods[strays[0]]:.4g} and a "
            f"largest ln θ of {x[strays[0]].max():.3g}. The posterior has no mass there."
        )
    return Observation.of([Measurement("implausible states", len(strays), 0)], Basis.NOMINAL, words)


def published_means(short: ShortChains) -> Observation:
    """The chains' means agree with the reference means, where light tails give honest error bars.

    z = |ln(mean / truth)| / (sd / (truth √chains)). That error is an upper bound, since a chain's
    mean varies no more than one draw does, and the chains are independent.
    """
    table, table_error = fixtures.published_means()
    cells = np.flatnonzero(table_error < _LIGHT_TAIL * table)
    truth = fixtures.reference_means()[0]
    means = np.exp(short.paths[:, 1:, cells]).mean(axis=(0, 1))
    error = fixtures.posterior_summary("sd")[0][cells] / truth[cells] / np.sqrt(len(short.paths))
    z = abs(np.log(means / truth[cells])) / error
    limit = -SKEW_ALLOWANCE * special.ndtri(alarm_rate("published_means") / ROUNDS / len(cells) / 2)
    k = cells[z.argmax()]
    return Observation.of(
        [Measurement(f"|z| of the mean of θ[{k}]", float(z.max()), float(limit))],
        Basis.NOMINAL,
        f"θ[{k}] has the mean {means[z.argmax()]:.4g}, against the true {truth[k]:.4g}: "
        f"z = {z.max():.1f} (limit {limit:.1f}).",
    )


def mirror_means(short: ShortChains) -> Observation:
    """The chains' means move alike in each cell and its mirror image.

    D is a chain's mean less its start in a cell, less the same in the mirror cell, and z = ΣD /
    √ΣD².
    """
    paths = short.paths
    shift = np.round(paths[:, 1:].mean(axis=1) - paths[:, 0], 3)  # Drops a rounded start.
    cells = np.flatnonzero(np.arange(len(MIRROR)) < MIRROR)
    z = abs(self_normalized((shift - shift[:, MIRROR])[:, cells]))
    limit = self_normalized_limit(alarm_rate("mirror_means") / ROUNDS / len(cells))
    k = cells[z.argmax()]
    name = f"|z| of ln θ[{k}] against ln θ[{MIRROR[k]}]"
    return Observation.of([Measurement(name, float(z.max()), float(limit))], Basis.NOMINAL)
