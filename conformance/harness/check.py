"""A check: an experiment, a plain function that judges its data, and a way to find the cause."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from poisson64.adapters import OutOfSolvesError, PortDownError, PortError

from ..results import Finding, Result


@dataclass(frozen=True, eq=False)
class Check:
    name: str
    ops: tuple[str, ...]  # The operations that it uses.
    judge: Callable[..., Result]  # Its docstring is the property that it states.
    observe: Callable[[], tuple[Any, ...]] = tuple  # The arguments of `judge`.
    explain: Callable[[Result], list[Finding]] = lambda _: []
    # The solves that its experiments will ask of the port, by name, since checks share them.
    cost: Mapping[str, int] = field(default_factory=dict)
    # Cheaper checks. This one is skipped if one of them fails with `ends_the_run` in its result.
    needs: tuple["Check", ...] = ()
    # A known-failures file may be older than this check, and so unable to name it.
    is_recent: bool = False

    @property
    def claim(self) -> str:
        return (self.judge.__doc__ or "").partition("\n")[0]

    def run(self) -> Result:
        try:
            result = self.judge(*self.observe())
        except OutOfSolvesError:
            message = (
                "some checks on the benchmark: they would take more solves than this effort allows."
            )
            result = Result("skip", message)
        except PortError as error:
            result = Result.of_error(error)
        except PortDownError as error:
            result = Result("error", str(error))
        if result.status in ("fail", "inconclusive") and not result.findings:
            # A port that breaks down under diagnosis has still failed this check.
            with contextlib.suppress(PortError, PortDownError):
                result.findings = self.explain(result)
        result.name, result.claim = self.name, self.claim
        return result
