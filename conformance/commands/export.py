"""Write the fixtures in the authors' layout, for a port that runs elsewhere."""

import argparse
from collections.abc import Mapping
from pathlib import Path

from ..options import UsageError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="where input.N.txt and output.N.*.txt go")
    parser.add_argument(
        "--inputs-only", action="store_true", help="leave the outputs for the port to write"
    )


def run(args: argparse.Namespace) -> int:
    from poisson64 import fixtures

    cases = [*fixtures.golden_cases(), *fixtures.hard_cases()]
    files = {"cases.txt": "".join(f"{n} {c.name}: {c.catches}\n" for n, c in enumerate(cases))}
    for n, case in enumerate(cases):
        numbers = {f"input.{n}.txt": case.theta.tolist()}
        if not args.inputs_only:
            numbers[f"output.{n}.z.txt"] = case.z.tolist()
            numbers[f"output.{n}.loglikelihood.txt"] = [case.log_likelihood]
            numbers[f"output.{n}.logprior.txt"] = [case.log_prior]
        files |= {name: " ".join(map(repr, values)) + "\n" for name, values in numbers.items()}
    write_new(args.folder, files)
    print(
        f"Wrote {len(cases)} cases to {args.folder}. Have your port write output.N.z.txt for each "
        "input.N.txt,\nthen check that folder with `poisson64 check dir:FOLDER`."
    )
    return 0


def write_new(folder: Path, files: Mapping[str, str]) -> None:
    """Write all the files, or none if that would change one that is there."""
    try:
        for name, text in files.items():
            if (folder / name).exists() and (folder / name).read_bytes() != text.encode():
                raise UsageError(f"{folder / name} exists already; nothing was written.")
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if not (folder / name).exists():
                (folder / name).write_bytes(text.encode())
    except OSError as error:
        raise UsageError(f"cannot write to {folder}: {error.strerror}.") from None
