"""Small errors: too few digits, single precision, and iterations that stop early."""

from collections.abc import Callable

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA, POINTS

from ...results import Finding
from .clues import SMALL_ERROR, Clues

Predict = Callable[[Array], Array]  # The answers for rows of θ, were there no small error.
_ONE_DIGIT = 0.1  # Derived: a relative error above this leaves no digit right.
_REDUCTION_BY_ROUNDING = 100  # Judgement: how far the error must fall if θ is rounded as suspected.
_BELOW_SINGLE = 1e-9  # Derived: a hundredth of one rounding to float32.
_HALF_WAY = 1.01  # Judgement: for a value that lies half way between two printed ones.
_LOST = 20  # Judgement: an answer that changes this many times less than it should ignores θ.
# Judgement: the relative errors between which a solver may be unconverged.
_CONVERGED, _DIVERGED = 1e-13, 3e-2
# Judgement: an unconverged solve errs in many points, and neighbours err alike.
_FEWEST_POINTS, _LEAST_SMOOTHNESS = 10, 0.1
_ONE_SIGNED = 0.7  # Judgement: |Σe| / Σ|e| above this is a bias, and no wave.
_LOOSEST = 1e-4  # Judgement: no larger error is put down to a solver without asking the port.
_SAME_ERROR = 0.3  # Judgement: two errors that differ by less than this share are alike.
_WAVE_CHANGE = 0.25  # Judgement: the least share by which waves change if θ moves by 5%.
_ALONG_THE_MODE = 0.997  # Judgement: the least cosine with the slowest mode of relaxation.


def _printed(values: Array, form: str) -> Array:
    return np.array([float(format(v, form)) for v in values.ravel()]).reshape(values.shape)


def printed_precision(values: Array) -> tuple[str, Array] | None:
    """How the values seem to have been printed, and the rounding error that goes with it."""
    with np.errstate(divide="ignore"):
        magnitude = 10 ** np.floor(np.log10(abs(values)))
    found = []
    for kind, words, unit in (("g", "significant digits", 10 * magnitude), ("f", "decimals", 1.0)):
        for digits in range(1, 14):
            if np.array_equal(_printed(values, f".{digits}{kind}"), values):
                found.append(
                    (f"{digits} {words}", np.broadcast_to(unit / 10**digits / 2, values.shape))
                )
                break
    return max(found, key=lambda entry: entry[1].sum(), default=None)


def _is_single(values: Array) -> bool:
    """Whether these are single-precision numbers, in full or printed with eight digits or more."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    shortest = np.array([float(str(v)) for v in single.ravel()]).reshape(values.shape)
    full = single.astype(np.float64)
    forms = [full, *(_printed(full, f".{digits}g") for digits in range(9, 17))]
    if not np.array_equal(_printed(values, ".7g"), values):  # Any short decimal would pass.
        forms.append(shortest)
    return any(np.array_equal(form, values) for form in forms)


def _errors(clues: Clues, predict: Predict) -> tuple[Array, Array, Array, Array]:
    """θ, answers, errors and allowances, for the rows that can be predicted."""
    thetas = np.array([truth.theta for truth in clues.truths])
    observed = clues.observed.reshape(len(thetas), -1)
    error = observed - predict(thetas).reshape(observed.shape)
    usable = np.isfinite(error).all(axis=1)
    return thetas[usable], observed[usable], error[usable], clues.allowance[usable, None]


def _relative(error: Array, observed: Array) -> Array:
    return np.asarray(np.linalg.norm(error, axis=1) / (np.linalg.norm(observed, axis=1) + 1e-300))


def lost_digits(clues: Clues, predict: Predict) -> list[Finding]:
    thetas, observed, error, allowance = _errors(clues, predict)
    typical = float(np.median(_relative(error, observed)))
    printed = printed_precision(observed)
    if printed and typical < _ONE_DIGIT and _within_rounding(clues, error, printed[1], allowance):
        cause = f"the output is printed with too few digits: {printed[0]}, right as far as they go."
        return [Finding.of("digits", cause)]
    if typical > SMALL_ERROR:
        return []

    def single(proof: str) -> list[Finding]:
        return [_single_precision(f"the error is near {typical:.0e}, and {proof}")]

    given = np.log(thetas) if clues.in_logs else thetas
    roundings = {0: given.astype(np.float32).astype(np.float64)}
    roundings |= {digits: _printed(given, f".{digits}g") for digits in range(4, 11)}
    roundings |= {-digits: _printed(given, f".{digits}f") for digits in (6, 8, 10)}
    for digits, rounded in roundings.items():
        again = predict(np.exp(rounded) if clues.in_logs else rounded).reshape(observed.shape)
        left = observed - again
        left -= np.median(left) if clues.observed.ndim == 1 else 0
        if np.median(_relative(left, observed)) < typical / _REDUCTION_BY_ROUNDING:
            if digits == 0:
                return single("it vanishes if θ is rounded to float32")
            cut = f"{digits} significant digits" if digits > 0 else f"{-digits} decimals"
            cause = f"θ loses digits on its way in: the answers are right for θ cut to {cut}."
            return [Finding.of("digits", cause, "pass θ on with 17 significant digits (%.17g).")]
    if typical > _BELOW_SINGLE and _is_single(observed):
        return single("every value is a float32")
    ask, middle = clues.ask, thetas[len(thetas) // 2]
    if typical > _BELOW_SINGLE and not printed and ask and _ignores_nudges(ask, predict, middle):
        return single("the answer ignores changes to θ below float32's resolution")
    return []


def _single_precision(proof: str) -> Finding:
    return Finding.of("single-precision", f"single precision: {proof}.")


def coarseness(clues: Clues) -> list[Finding]:
    """Single precision beside a larger fault, shown without knowing the right answers."""
    if _is_single(clues.observed):
        return [_single_precision("every value is a float32")]
    if clues.ask is None or printed_precision(clues.observed):
        return []
    ask, theta = clues.ask, clues.truths[len(clues.truths) // 2].theta

    def afresh(nudge: float) -> Array:
        ask(np.roll(theta, 1) * 2)  # A solver that starts from its last answer ignores nudges too.
        return ask(theta * (1 + nudge))

    base = afresh(0)
    if afresh(1e-6) != base and base in (afresh(1e-10), afresh(-1e-10)):
        return [_single_precision("the answer ignores changes to θ below float32's resolution")]
    return []


def _within_rounding(clues: Clues, error: Array, rounding: Array, allowance: Array) -> bool:
    # A density's constant was fitted to rounded values too.
    of_constant = rounding.max() if clues.observed.ndim == 1 else 0
    return bool(np.all(abs(error) <= _HALF_WAY * rounding + of_constant + allowance))


def _ignores_nudges(ask: Callable[[Array], Array], predict: Predict, theta: Array) -> bool:
    """Whether a change of 1e-12 to θ is lost, though one of 1e-6 is not."""

    def afresh(theta: Array) -> Array:
        # A solver that starts from its last answer would ignore a nudge too.
        ask(np.roll(theta, 1) * rng.uniform(1, 2, N_THETA))
        return ask(theta)

    def is_lost(nudge: float) -> bool:
        due = np.diff(predict(np.outer([1, 1 + nudge], theta)), axis=0)
        return bool(
            np.linalg.norm(afresh(theta * (1 + nudge)) - base) < np.linalg.norm(due) / _LOST
        )

    rng = np.random.default_rng(0)
    base = afresh(theta)
    return (is_lost(1e-12) or is_lost(-1e-12)) and not is_lost(1e-6)


def stopped_early(clues: Clues, predict: Predict) -> list[Finding]:
    """An unconverged solve errs all over the membrane, in waves or in its slowest mode.

    Waves change completely with a small change of θ, unlike the error of a wrong formula.
    """
    thetas, observed, error, _ = _errors(clues, predict)
    sizes = _relative(error, observed)
    varied = np.ptp(thetas, axis=1) > 0
    if not varied.any() or not _CONVERGED < np.median(sizes[varied]) < _DIVERGED:
        return []
    unit = error[varied] / (np.linalg.norm(error[varied], axis=1, keepdims=True) + 1e-300)
    maps = unit.reshape(-1, POINTS, POINTS)
    spread = np.median(1 / (np.sum(unit**4, axis=1) + 1e-300))  # Points that share the error.
    neighbours = maps[:, 1:] * maps[:, :-1] + (maps[..., 1:] * maps[..., :-1]).swapaxes(1, 2)
    smooth = np.median(neighbours.sum(axis=(1, 2))) / 2
    if spread < _FEWEST_POINTS or smooth < _LEAST_SMOOTHNESS:
        return []
    if clues.ask is None:
        unconverged = np.median(abs(unit.sum(axis=1)) / abs(unit).sum(axis=1)) < _ONE_SIGNED
        unconverged &= np.median(sizes) < _LOOSEST
    else:
        unconverged = _acts_unconverged(clues.ask, predict, thetas[varied][:3])
    if not unconverged:
        return []
    cause = (
        "an iterative solver is stopped early: the error is "
        f"{np.median(sizes):.0e} and has the pattern of an unconverged solve."
    )
    return [Finding.of("solver-tolerance", cause)]


def _acts_unconverged(ask: Callable[[Array], Array], predict: Predict, thetas: Array) -> bool:
    def error(theta: Array) -> Array:
        return np.asarray(ask(theta) - predict(theta[None])[0])

    rng, changes = np.random.default_rng(0), []
    for theta in thetas:
        here = error(theta)
        if np.linalg.norm(error(theta) - here) > _SAME_ERROR * np.linalg.norm(here):
            return False  # Noise, or a memory.
        near = error(theta * np.exp(0.05 * rng.standard_normal(N_THETA)))
        changes.append(np.linalg.norm(near - here) / (np.linalg.norm(here) + 1e-300))
    if np.median(changes) > _WAVE_CHANGE:
        return True
    # Relaxation falls short along sin(πx) sin(πy), by the same share at any stiffness.
    wave = np.sin(np.pi * np.arange(1, POINTS + 1) / (POINTS + 1))
    mode = np.outer(wave, wave).ravel() / (wave @ wave)
    soft, stiff = error(np.ones(N_THETA)), 8 * error(np.full(N_THETA, 8.0))
    size = np.linalg.norm(soft)
    return bool(
        -soft @ mode > _ALONG_THE_MODE * size and np.linalg.norm(stiff - soft) < _SAME_ERROR * size
    )
