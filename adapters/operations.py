"""Everything that a port can offer. `docs/architecture.md` says how to add to it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Operation:
    kind: Literal["solution", "density", "derivative", "sampler"]
    shape: tuple[int, ...]  # Of its answer; for `sample`, of one state.
    model: str  # The UM-Bridge model that serves it,
    feature: str = "Evaluate"  # and by which route.
    arguments: tuple[str, ...] = ()  # After θ.
    parts: tuple[str, ...] = ()  # What it is made of. A fault there may be its fault too.
    is_rare: bool = False  # Few ports have it, so its absence is not worth a word.


_PARTS = "log_posterior", "log_prior", "log_likelihood", "forward"
OPERATIONS = {
    "forward": Operation("solution", (169,), "forward"),
    "log_prior": Operation("density", (), "log_prior"),
    "log_likelihood": Operation("density", (), "log_likelihood", parts=("forward",)),
    "log_posterior": Operation("density", (), "posterior", parts=_PARTS[1:]),
    "grad_log_posterior": Operation("derivative", (64,), "posterior", "Gradient", parts=_PARTS),
    "jac_forward": Operation(
        "derivative", (169, 64), "forward", "ApplyJacobian", parts=("forward",), is_rare=True
    ),
    "hvp_log_posterior": Operation(
        "derivative",
        (64,),
        "posterior",
        "ApplyHessian",
        arguments=("v",),
        parts=("grad_log_posterior", "log_posterior", "forward"),
        is_rare=True,
    ),
    "sample": Operation("sampler", (64,), "sample", arguments=("n_steps", "seed")),
}
# A port may offer `sample` for whichever target it is handed, and may first tune itself on that.
SAMPLE_FROM = "sample_from"
WARM_UP = "warm_up"
RUN = "run"  # No operation of a port: a call of `sample_from` whose cost is counted for a score.
DENSITIES = tuple(name for name, op in OPERATIONS.items() if op.kind == "density")
DERIVATIVES = tuple(name for name, op in OPERATIONS.items() if op.kind == "derivative")
RARE = tuple(name for name, op in OPERATIONS.items() if op.is_rare)


def contract(name: str) -> str:
    """What a call must return, in words."""
    op = OPERATIONS[name]
    sizes = ["n_steps"] * (op.kind == "sampler") + [*map(str, op.shape)]
    numbers = f"{' rows of '.join(sizes)} finite numbers" if sizes else "one finite number"
    return f"{name}({', '.join(['theta', *op.arguments])}) returns {numbers}"
