"""Collects what the readers find in all files of one command, and checks it as a whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ..read_options import ChainError
from ..traces import Rows, Traces
from .arrangement import trade_places
from .particles import ParticleSample
from .roles import cost_unit
from .settings import Settings, apply_to_chains

MOST_CHAINS = 10_000  # More are refused: each keeps some 160 kB, and is judged by itself.


@dataclass(kw_only=True)
class Intake:
    traces: Traces
    particles: ParticleSample | None = None  # All files of particles make one cloud.
    has_several_files: bool = False
    trusts_order: bool = False  # Whether the rows now being read are known to be one chain.
    settings: Settings = field(default_factory=Settings)  # Those of the file now being read.

    @contextmanager
    def with_settings(self, settings: Settings) -> Iterator[None]:
        """Apply a file's settings to the chains that are read from it within this context."""
        self.settings, before = settings, len(self.traces.chains)
        yield
        self.settings, chains = Settings(), self.traces.chains[before:]
        cost = settings.cost
        if cost and not chains and cost_unit(cost.name) == "evaluations":
            self.traces.cost_of_all_rows += float(cost.values.sum())
            self.traces.tell("cost", repr(cost.name), "taken to be that of all rows in its file")
        else:
            apply_to_chains(self.traces, settings, chains)

    def add_particles(self, name: str, log_theta: bool, rows: Rows) -> None:
        self.particles = self.particles or ParticleSample(name, log_theta)
        if log_theta != self.particles.trace.log_theta:
            rows = replace(rows, values=np.exp(rows.values) if log_theta else np.log(rows.values))
        self.particles.add(rows)

    def finish(self) -> Traces:
        traces, walkers = self.traces, self.traces.options.walkers
        if self.particles and traces.chains:
            raise ChainError(
                f"{self.particles.trace.name} looks like particles, and {traces.chains[0].name} "
                "like a chain. Judge them apart, or say that all are --particles"
            )
        if self.particles:
            cloud = self.particles.finish()
            cloud.evaluations = max(self.particles.cost, traces.cost_of_all_rows) or None
            traces.kind, traces.chains = "particles", [cloud]
        elif walkers and len(traces.chains) != walkers:
            raise ChainError(f"--walkers is {walkers}, but there are {len(traces.chains)} chains")
        elif traces.kind == "chains" and trade_places(traces.chains):
            traces.kind = "walkers"
            traces.tell("chains", "they trade places, or are coupled otherwise")
            traces.note(
                "The chains are not independent: their average moves far less than each of them. "
                "That happens if a sampler shuffles its walkers at each step, as NumPyro's ESS "
                f"does. They are judged as one ensemble, as with --walkers {len(traces.chains)}."
            )
        _tell_of_idle_options(traces)
        return traces


def _tell_of_idle_options(traces: Traces) -> None:
    """Add a note for each option that no reader has marked as followed."""
    options = traces.options
    if options.columns and "--columns" not in traces.heeded:
        raise ChainError("--columns does not fit: the draws have no such columns. Leave it out")
    given = {
        "--axes": None
        if options.axes == ("draw", "theta")
        else options.axes,  # As tables are read.
        "--variable": options.variable,
        "--weights": options.weights,
        "--chains-by": options.chains_by,
        "--select": options.select,
    } | {f"--ignore {name}": True for name in options.ignore}
    for flag, value in given.items():
        if value == "":
            traces.note(f"{flag} is empty, and had no effect.")
        elif value and flag not in traces.heeded:
            traces.note(f"{flag} had no effect: nothing in the draws is read by it.")
    for name, value in dict(options.select).items():
        if len({other for same, other in options.select if same == name}) > 1:
            traces.note(f"--select gives {name} twice. The last value counts: {name}={value}.")
