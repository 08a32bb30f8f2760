"""A sampling run on disk. `docs/sampling.md` describes the files.

Draws are appended first and a block's checkpoint is replaced last, so whatever stops the program,
the checkpoint describes data that is safely there. Anything beyond it is cut off on resuming.
"""

import io
import json
import os
import zipfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from poisson64 import __version__, fixtures
from poisson64.fixtures import Array

from ..problem import N_THETA, SIGMA_PROPOSAL
from . import tilted
from .segment import MOMENTS

FORMAT_VERSION = 1
SETTINGS_FILE = "run.json"
_NPY_HEADER_BYTES = 128


class RunError(Exception):
    """A run cannot be started, read or continued."""


@dataclass(frozen=True)
class Settings:
    """All that the result depends on."""

    sampler: str = "paper_mh"
    chains: int = 16
    steps: int = 100_000
    burn_in: int = 0
    thin: int = 100
    seed: int = 0
    format: str = "npy"
    proposal_sigma: float = SIGMA_PROPOSAL
    solver: str = "plain"

    @property
    def sums(self) -> tuple[str, ...]:
        """The names of the running sums."""
        return tilted.SUMS if self.sampler == "tilted_hmc" else MOMENTS

    @property
    def blocks(self) -> list[range]:
        """Groups of chains that share a random stream and fill the solver's lanes."""
        size = 32 if self.sampler == "tilted_hmc" else 8 * min(4, -(-self.chains // 128))
        return [range(self.chains)[n : n + size] for n in range(0, self.chains, size)]


@dataclass(frozen=True)
class Checkpoint:
    """The state of one block of chains."""

    step: int  # Negative during burn-in.
    theta: Array
    sums: Array
    evaluations: Array
    accepted: Array
    file_sizes: Array

    @classmethod
    def first(cls, theta: Array, settings: Settings) -> "Checkpoint":
        sums = np.zeros((len(settings.sums), *theta.shape))
        return cls(-settings.burn_in, theta, sums, *np.zeros((3, len(theta))))


class RunFolder:
    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self.settings = path, settings

    @classmethod
    def create(cls, path: Path, settings: Settings) -> "RunFolder":
        if (path / SETTINGS_FILE).exists():
            raise RunError(f"{path} already holds a run. Add --resume, or name a new folder.")
        leftovers = {_scratch(path / SETTINGS_FILE)}
        if path.exists() and (not path.is_dir() or set(path.iterdir()) - leftovers):
            raise RunError(f"{path} is not an empty folder. Name a new one.")
        path.mkdir(parents=True, exist_ok=True)
        document = {"format_version": FORMAT_VERSION, "poisson64": __version__}
        text = json.dumps(document | {"settings": asdict(settings)}, indent=1) + "\n"
        _commit(path / SETTINGS_FILE, text.encode())
        return cls(path, settings)

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        file = path / SETTINGS_FILE
        try:
            document = json.loads(file.read_bytes())
        except FileNotFoundError:
            raise RunError(f"{path} holds no run: there is no {SETTINGS_FILE}.") from None
        except (OSError, ValueError) as error:
            raise RunError(f"{file} cannot be read: {error}") from None
        if flaw := best_match(Draft202012Validator(fixtures.schema("run")).iter_errors(document)):
            raise RunError(
                f"{file} is damaged or from a later poisson64: {flaw.json_path}: {flaw.message}"
            )
        return cls(path, Settings(**document["settings"]))

    def chain_file(self, chain: int) -> Path:
        suffix = "npy" if self.settings.format == "npy" else "txt"
        return self.path / f"chain-{chain:04}.{suffix}"

    def _checkpoint_file(self, block: int) -> Path:
        return self.path / f"checkpoint-{block:04}.npz"

    def checkpoint(self, block: int) -> Checkpoint | None:
        """The last state saved for a block, if there is one."""
        file = self._checkpoint_file(block)
        if not file.exists():
            return None
        try:
            with file.open("rb") as stream, np.load(stream) as saved:
                arrays = dict(saved)
                state = Checkpoint(int(arrays.pop("step")), **arrays)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise RunError(f"{file} is damaged ({error}). Delete it to redo its chains.") from None
        for chain, size in zip(self.settings.blocks[block], state.file_sizes, strict=True):
            draws = self.chain_file(chain)
            if size and (not draws.exists() or draws.stat().st_size < size):
                raise RunError(
                    f"{draws} is missing or was cut short. Delete {file} to redo its chains."
                )
        return state

    def is_finished(self) -> bool:
        states = map(self.checkpoint, range(len(self.settings.blocks)))
        return all(state and state.step == self.settings.steps for state in states)

    def totals(self) -> tuple[dict[str, Array], Array]:
        """Each chain's running sums by name, and its evaluations, as far as it has been saved."""
        sums = np.zeros((len(self.settings.sums), self.settings.chains, N_THETA))
        evaluations = np.zeros(self.settings.chains)
        for block, chains in enumerate(self.settings.blocks):
            if state := self.checkpoint(block):
                sums[:, chains], evaluations[chains] = state.sums, state.evaluations
        return dict(zip(self.settings.sums, sums, strict=True)), evaluations

    def sums_of_theta(self) -> tuple[Array, Array]:
        """For each chain, the numerator and the denominator of its estimate of the means of θ."""
        sums, _ = self.totals()
        if "controlled_theta" in sums:
            return tilted.mirrored_mean(sums["controlled_theta"]), sums["weight"]
        return sums["theta"], sums["weight"]

    def save(self, block: int, state: Checkpoint, draws: list[bytes]) -> Checkpoint:
        """Append each chain's new draws at `state.file_sizes`, then commit the new state."""
        chains = zip(self.settings.blocks[block], state.file_sizes, draws, strict=True)
        sizes = [self._append(chain, int(size), new) for chain, size, new in chains]
        state, buffer = replace(state, file_sizes=np.array(sizes, dtype=np.float64)), io.BytesIO()
        np.savez(buffer, **asdict(state))
        _commit(self._checkpoint_file(block), buffer.getvalue())
        return state

    def _append(self, chain: int, size: int, draws: bytes) -> int:
        if not draws:
            return size
        binary = self.settings.format == "npy"
        start = size or (_NPY_HEADER_BYTES if binary else 0)
        with self.chain_file(chain).open("r+b" if size else "wb") as file:
            file.seek(start)
            file.write(draws)
            file.truncate()
            if binary:
                rows = (start + len(draws) - _NPY_HEADER_BYTES) // (4 * N_THETA)
                file.seek(0)
                header = {"descr": "<f4", "fortran_order": False, "shape": (rows, N_THETA)}
                np.lib.format.write_array_header_1_0(file, header)  # Padded to a fixed length.
            file.flush()
            os.fsync(file.fileno())
        return start + len(draws)


def encode_draws(form: str, log_posterior: Array, accepted: Array, theta: Array) -> bytes:
    """One chain's draws as they are stored."""
    if form == "npy":
        return theta.astype("<f4").tobytes()
    buffer = io.BytesIO()
    row = "%.9g\t%d\t" + " ".join(["%.9g"] * N_THETA)
    np.savetxt(buffer, np.column_stack([log_posterior, accepted, theta]), fmt=row)
    return buffer.getvalue()


def _scratch(path: Path) -> Path:
    return path.with_name(path.name + ".part")


def _commit(path: Path, content: bytes) -> None:
    with _scratch(path).open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    _scratch(path).replace(path)
