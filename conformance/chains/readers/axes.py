"""Finds which axis of an array is which, where neither the user nor the file says."""

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError, ReadOptions
from ..traces import logs_of
from .arrangement import is_smoother_across_chains

# An axis of at most so many entries beside a longer one is that of the chains. With more, the
# walkers of an ensemble would be taken for its draws.
_TOO_FEW_FOR_DRAWS = 32
_DRAWS_LOOKED_AT = 256  # So many draws of each chain show which way the array runs smoothly.
_OPEN = "?"  # This stands for an axis that is still to be told.


def axes_from_shape(source: str, shape: tuple[int, ...], options: ReadOptions) -> tuple[str, ...]:
    """Return the only order of the axes that makes sense, or raise a ChainError that asks."""
    axes = _axes_of_theta(source, shape)
    open_axes = sorted((n for n, axis in enumerate(axes) if axis == _OPEN), key=shape.__getitem__)
    if len(open_axes) == 1:
        axes[open_axes[0]] = "draw"
        return tuple(axes)
    chain, draw = open_axes
    if shape[chain] != shape[draw] == options.walkers:
        chain, draw = draw, chain
    elif not (
        shape[chain] == 1
        or shape[draw] != shape[chain] == options.walkers
        or options.particles
        or shape[chain] <= _TOO_FEW_FOR_DRAWS < shape[draw]
    ):
        raise ambiguous(source, shape, axes)
    axes[chain], axes[draw] = "chain", "draw"
    return tuple(axes)


def _axes_of_theta(source: str, shape: tuple[int, ...]) -> list[str]:
    """Return the axes with one of 64 or two of 8 named, and one or two left open."""
    if shape.count(N_THETA) == 1 and 2 <= len(shape) <= 3:
        return ["theta" if size == N_THETA else _OPEN for size in shape]
    grid_is_first, grid_is_last = shape[:2] == (8, 8), shape[-2:] == (8, 8)
    if 3 <= len(shape) <= 4 and grid_is_first and grid_is_last:
        others = "draw" if len(shape) == 3 else "chain,draw"
        raise ChainError(
            f"{source} has shape {shape}, so the order of its axes is ambiguous. Say --axes "
            f"{others},theta,theta if the 8 × 8 grid of cells comes last, or else, for example, "
            f"--axes theta,theta,{others}"
        )
    if 3 <= len(shape) <= 4 and N_THETA not in shape and (grid_is_first or grid_is_last):
        rest = [_OPEN] * (len(shape) - 2)
        return ["theta", "theta", *rest] if grid_is_first else [*rest, "theta", "theta"]
    likeliest = max((n for n, size in enumerate(shape) if size == N_THETA), default=len(shape) - 1)
    raise ambiguous(
        source, shape, ["theta" if n == likeliest else _OPEN for n in range(len(shape))]
    )


def ambiguous(source: str, shape: tuple[int, ...], axes: list[str]) -> ChainError:
    """Return the question about the axes that are not those of θ."""
    open_axes = [n for n, axis in enumerate(axes) if axis != "theta"]
    if len(open_axes) == 2:
        readings = []
        for chain, draw in (open_axes, open_axes[::-1]):
            order = [{chain: "chain", draw: "draw"}.get(n, "theta") for n in range(len(axes))]
            readings.append(
                f"--axes {','.join(order)} for {shape[chain]:,} chains of {shape[draw]:,} draws"
            )
        advice = f"Say {' or '.join(readings)}"
    elif len(open_axes) == 3 and N_THETA in shape:
        names = iter(["temperature", "walker", "draw"])
        example = ",".join(axis if axis == "theta" else next(names) for axis in axes)
        advice = f"Name them and pick an entry, as in --axes {example} --select temperature=0"
    else:
        example = "draw,theta" if len(shape) == 2 else "chain,draw,theta,theta"
        advice = f"State it, as in --axes {example}"
    return ChainError(
        f"{source} has shape {shape}, so the order of its axes is ambiguous. {advice}"
    )


def seems_turned(values: Array, log_theta: bool) -> bool:
    """Return whether values that are read as (chain, draw, 64) look like (draw, chain, 64)."""
    first = values[:, :_DRAWS_LOOKED_AT]
    try:
        x = logs_of(first.reshape(-1, N_THETA), log_theta)
    except ChainError:  # It is raised again, with its place.
        return False
    return is_smoother_across_chains(x.reshape(first.shape))
