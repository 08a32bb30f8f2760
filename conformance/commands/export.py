"""Write the fixtures in the authors' layout, for a port that runs elsewhere."""

import argparse
import os
from collections.abc import Mapping
from pathlib import Path

from ..options import UsageError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="for input.N.txt, output.N.*.txt and z_hat.txt")
    parser.add_argument(
        "--inputs-only", action="store_true", help="leave the outputs for the port to write"
    )


def run(args: argparse.Namespace) -> int:
    from poisson64 import fixtures

    cases = [*fixtures.golden_cases(), *fixtures.hard_cases()]
    files = {"cases.txt": "".join(f"{n} {c.name}: {c.catches}\n" for n, c in enumerate(cases))}
    files["z_hat.txt"] = "".join(f"{z!r}\n" for z in fixtures.z_hat().tolist())
    for n, case in enumerate(cases):
        numbers = {f"input.{n}.txt": case.theta.tolist()}
        if not args.inputs_only:
            numbers[f"output.{n}.z.txt"] = case.z.tolist()
            numbers[f"output.{n}.loglikelihood.txt"] = [case.log_likelihood]
            numbers[f"output.{n}.logprior.txt"] = [case.log_prior]
        files |= {name: " ".join(map(repr, values)) + "\n" for name, values in numbers.items()}
    write_new(args.folder, files)
    print(
        f"Wrote {len(cases)} cases to {args.folder}, and the measurements as z_hat.txt.\n"
        "Have your port write output.N.z.txt for each input.N.txt,\n"
        "then check that folder with `poisson64 check dir:FOLDER`."
    )
    return 0


def write_new(folder: Path, files: Mapping[str, str]) -> None:
    """Write all the files, or none if that would change one that is there."""
    real = Path(os.path.realpath(folder))  # `new/../old` is `old`, even before `new` exists.
    missing = {}
    try:
        for name, text in files.items():
            if not os.path.lexists(real / name):
                missing[real / name] = text
            elif not (real / name).is_file() or (real / name).read_bytes() != text.encode():
                raise UsageError(f"{folder / name} exists already; nothing was written.")
        for file in missing:
            file.parent.mkdir(parents=True, exist_ok=True)
        for file, text in missing.items():
            file.write_bytes(text.encode())
    except OSError as error:
        raise UsageError(f"cannot write to {folder}: {error.strerror}.") from None
