"""Run the reference samplers over many chains."""

import argparse
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING

from ..options import UsageError, positive_number, whole_number

if TYPE_CHECKING:
    from poisson64.reference_impl.samplers.run_folder import RunFolder

_DEFAULTS = {
    "hmc": {"steps": 1000, "burn_in": 200, "thin": 1},
    "tilted_hmc": {"chains": 64, "steps": 3000, "burn_in": 100, "thin": 1},
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="a new folder for the run")
    samplers = "the paper's (default), a far faster one, or the best for the means of θ"
    add("--sampler", choices=["paper_mh", *_DEFAULTS], help=samplers)
    add("--chains", type=whole_number(1), metavar="N", help="default: 16; tilted_hmc 64")
    steps = "per chain; default: 100000, hmc 1000, tilted_hmc 3000"
    add("--steps", type=whole_number(1), metavar="N", help=steps)
    burn_in = "steps before those; default: 0, hmc 200, tilted_hmc 100"
    add("--burn-in", type=whole_number(0), metavar="N", help=burn_in)
    add("--thin", type=whole_number(1), metavar="N", help="keep every Nth state; 100, the others 1")
    add("--seed", type=whole_number(0), metavar="N", help="default: 0")
    add("--format", choices=["npy", "text"], help="compact (default), or the authors' 66 columns")
    add("--proposal-sigma", type=positive_number, metavar="X", help="for paper_mh; default: 0.0725")
    add("--resume", action="store_true", help="continue the run in the folder")
    where = parser.add_mutually_exclusive_group().add_argument
    where(
        "--workers", type=whole_number(1), metavar="N", help="local processes; default: all cores"
    )
    where("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def run(args: argparse.Namespace) -> int:
    from filelock import FileLock, Timeout
    from tqdm import tqdm

    from poisson64.reference_impl.samplers import runner
    from poisson64.reference_impl.samplers.run_folder import RunError

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = (
        runner.dask_workers(args.scheduler)
        if args.scheduler
        else runner.local_workers(args.workers or cores or 1)
    )
    started = False
    try:
        with workers as executor:
            folder = _open(args)
            total = folder.settings.chains * (folder.settings.steps + folder.settings.burn_in)
            with FileLock(folder.path / ".lock", timeout=0):
                started = True
                with tqdm(total=total, unit=" steps", unit_scale=True, mininterval=1) as bar:
                    runner.complete(folder, executor, bar.update)
    except Timeout:
        raise UsageError(f"another process is still writing to {args.folder}.") from None
    except (RunError, OSError) as error:
        cause = error if isinstance(error, RunError) else f"cannot write {args.folder}: {error}."
        advice = " What was saved is intact: mend that, then add --resume." if started else ""
        raise UsageError(f"{cause}{advice}") from None
    print(_summary(folder, args.folder))
    return 0


def _open(args: argparse.Namespace) -> "RunFolder":
    from poisson64.reference_impl.model import has_fast_solver
    from poisson64.reference_impl.samplers.run_folder import RunFolder, Settings

    names = [field.name for field in fields(Settings)]
    given = {name: value for name in names if (value := getattr(args, name, None)) is not None}
    path = Path(os.path.realpath(args.folder))  # `new/../old` is `old`, even before `new` exists.
    if args.resume:
        folder = RunFolder.open(path)
        saved = asdict(folder.settings)
        if clashes := [name for name in given if given[name] != saved[name]]:
            flag = "--" + clashes[0].replace("_", "-")
            raise UsageError(f"the run in {args.folder} has {flag} {saved[clashes[0]]}; keep it.")
        if folder.settings.solver == "fast" and not has_fast_solver():
            raise UsageError(
                f'the run in {args.folder} needs the tuned solver: install the extra "fast", '
                "and unset NUMBA_DISABLE_JIT and POISSON64_SOLVER."
            )
        return folder
    if args.sampler in _DEFAULTS:
        if args.proposal_sigma:
            raise UsageError("--proposal-sigma belongs to --sampler paper_mh.")
        given = _DEFAULTS[args.sampler] | given
    settings = Settings(**given, solver="fast" if has_fast_solver() else "plain")
    if settings.thin > settings.steps:
        raise UsageError(f"--thin {settings.thin} would keep none of {settings.steps} steps.")
    return RunFolder.create(path, settings)


def _summary(folder: "RunFolder", name: Path) -> str:
    from poisson64.reference_impl.problem import squared_error

    (theta, weight), (_, evaluations) = folder.sums_of_theta(), folder.totals()
    error = squared_error(theta.sum(axis=0) / weight.sum(axis=0))
    return (
        f"Saved {folder.settings.chains} chains in {name}, after {evaluations.sum():,.0f} "
        f"evaluations.\nTheir means of θ differ from the reference by the squared relative error "
        f"e² = {error:.3g}.\nJudge them with `poisson64 chains`."
    )
