"""Finds the order of the cells from their labels, in one way for every format."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError

MOST_LABELS = 4 * N_THETA  # A longer list of texts is not read in search of the cells' names.
_LARGE_FAMILY = 4  # So many names that differ only in a number are listed as one.
_BRACKETS = "._[](){} "
_IN_A_TUPLE = re.compile(r"\(.*'([^']*\[[\d, ]+\])'.*\)")  # ArviZ's ('theta[10]', 10).


def families(names: Iterable[str], size: int | None = N_THETA) -> dict[str, list[str]]:
    """Return the sets of `size` names that differ only in an index, by their stem.

    An index is one number or two neighbouring ones, as in theta.1. or x[0,3]. Each set is in the
    order of its indices.
    """
    members = defaultdict(list)
    for name in names:
        inner = _IN_A_TUPLE.fullmatch(name)
        parts = re.split(r"([0-9]+)", unicodedata.normalize("NFKC", inner[1] if inner else name))
        for width in (1, 3):  # The parts are text and numbers in turn.
            for at in range(1, len(parts) - width, 2):
                before, after = "".join(parts[:at]), "".join(parts[at + width :])
                stem = before.rstrip(_BRACKETS) + after.strip(_BRACKETS)
                members[width, stem].append(([*map(int, parts[at : at + width : 2])], name))
    found: dict[str, list[str]] = {}
    taken: set[str] = set()
    for (_, stem), group in sorted(members.items(), key=lambda item: (-len(item[1]), item[0][0])):
        ordered = [name for _, name in sorted(group)]
        is_whole = len({tuple(index) for index, _ in group}) == len(group) == (size or len(group))
        if is_whole and taken.isdisjoint(ordered):
            found.setdefault(stem, ordered)
            taken.update(ordered)
    return found


def grouped(names: list[str]) -> list[str]:
    """Return the names, with a family such as z[0] to z[168] as one."""
    large = [family for family in families(names, None).values() if len(family) >= _LARGE_FAMILY]
    hidden = {name for family in large for name in family}
    return [name for name in names if name not in hidden] + [f"{f[0]} … {f[-1]}" for f in large]


def cell_order(source: str, labellings: Mapping[str, Any]) -> tuple[str, list[int]] | None:
    """Return the name of the labels that decide and the cells' positions, if any give an order.

    Text such as theta10 is ordered by its numbers, and goes before coordinates that are numbers.
    """
    by_text, by_value = {}, {}
    for name, labels in labellings.items():
        values = np.ravel(labels).tolist()
        if all(isinstance(value, int | float) for value in values):
            if len(set(values)) == len(values):
                by_value[name] = np.argsort(values).tolist()
            continue
        words = [(v.decode(errors="replace") if isinstance(v, bytes) else str(v)) for v in values]
        words = [word.strip() for word in words]
        for members in families(words, len(words)).values():
            by_text[name] = [words.index(member) for member in members]
    orders = by_text or by_value
    if len({tuple(order) for order in orders.values()}) > 1:
        raise ChainError(
            f"{source} labels its cells by {' and by '.join(map(repr, orders))}, in different "
            f"orders. Pass over all but one, as with --ignore {[*orders][-1]}"
        )
    return next(iter(orders.items()), None)
