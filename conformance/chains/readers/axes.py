"""Which axis of an array is which, where neither the user nor the file says."""

from typing import Any

from poisson64.reference_impl.problem import N_THETA

from ..arrangement import is_smoother_across_chains
from ..read_options import ChainError, ReadOptions
from ..traces import logs_of

_TOO_FEW_FOR_DRAWS = 32


def axes_from_shape(source: str, shape: tuple[int, ...], options: ReadOptions) -> tuple[str, ...]:
    """In the only way that makes sense."""
    if shape.count(N_THETA) == 1 and len(shape) <= 3:
        axes = ["theta" if size == N_THETA else "?" for size in shape]
    elif shape[:2] == shape[-2:] == (8, 8) and 3 <= len(shape) <= 4:
        others = ",".join(["chain", "draw"][4 - len(shape) :])
        raise ChainError(
            f"{source} has shape {shape}, so the order of its axes is ambiguous. Say --axes "
            f"{others},theta,theta if the 8 × 8 grid of cells comes last, or else, for example, "
            f"--axes theta,theta,{others}"
        )
    elif N_THETA not in shape and 3 <= len(shape) <= 4 and (8, 8) in (shape[:2], shape[-2:]):
        rest = ["?"] * (len(shape) - 2)
        axes = ["theta", "theta", *rest] if shape[:2] == (8, 8) else [*rest, "theta", "theta"]
    else:
        at = len(shape) - 1 - (shape[::-1].index(N_THETA) if N_THETA in shape else 0)
        raise ambiguous(source, shape, ["theta" if n == at else "?" for n in range(len(shape))])
    open_ = sorted((n for n, axis in enumerate(axes) if axis == "?"), key=shape.__getitem__)
    sizes = [shape[n] for n in open_]
    if len(sizes) == 2 and sizes.count(options.walkers or 0) == 1:
        open_.sort(key=lambda n: shape[n] != options.walkers)
    elif len(sizes) == 2 and not (
        sizes[0] == 1 or options.particles or sizes[0] <= _TOO_FEW_FOR_DRAWS < sizes[1]
    ):
        raise ambiguous(source, shape, axes)
    for n, axis in zip(open_, ("chain", "draw")[-len(open_) :], strict=True):
        axes[n] = axis
    return tuple(axes)


def ambiguous(source: str, shape: tuple[int, ...], axes: list[str]) -> ChainError:
    open_ = [n for n, axis in enumerate(axes) if axis != "theta"]
    if len(open_) == 2:
        options = []
        for chain, draw in (open_, open_[::-1]):
            order = [{chain: "chain", draw: "draw"}.get(n, "theta") for n in range(len(axes))]
            options.append(
                f"--axes {','.join(order)} for {shape[chain]:,} chains of {shape[draw]:,} draws"
            )
        advice = f"Say {' or '.join(options)}"
    elif len(open_) == 3 and N_THETA in shape:
        names = iter(["temperature", "walker", "draw"])
        example = ",".join(axis if axis == "theta" else next(names) for axis in axes)
        advice = f"Name them and pick an entry, as in --axes {example} --select temperature=0"
    else:
        example = "draw,theta" if len(shape) == 2 else "chain,draw,theta,theta"
        advice = f"State it, as in --axes {example}"
    return ChainError(
        f"{source} has shape {shape}, so the order of its axes is ambiguous. {advice}"
    )


def seems_turned(values: Any, log_theta: bool) -> bool:
    try:
        return is_smoother_across_chains(
            logs_of(values[:, :256].reshape(-1, N_THETA), log_theta).reshape(
                len(values), -1, N_THETA
            )
        )
    except ChainError:  # It is raised again, with its place.
        return False
