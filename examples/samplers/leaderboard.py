"""Score every other file in this folder, and compare them. It can be resumed."""

import argparse
import json
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
POISSON64 = [sys.executable, "-m", "poisson64.conformance"]
TABLES = re.compile(r"(?m)(?:^### .*\n\n(?:\|.*\n)+\n)+")


def report_on(file, folder, options):
    """Return the entry's report, which has its name. It is made unless it is there."""
    source = file.read_text("utf-8")
    report = folder / (re.search(r'"name": "(.*?)"', source)[1] + ".json")
    command = [sys.executable, file, report]
    if "def sample_from" in source:
        budget = [f"--budget={int(n)}" for n in re.findall(r"(?m)^BUDGET = (\S+)", source)]
        kept = [f"--folder={folder / file.stem}", f"--report={report}"]
        command = [*POISSON64, "score", file, *budget, *kept, *options]
    if not report.exists():
        subprocess.run(command)  # Draws that do not agree have their place too.
    if not report.exists():
        sys.exit(f"{file.name} could not be scored.")
    return report


def tilted_hmc(folder):
    run, report = folder / "tilted_hmc", folder / "tilted_hmc.json"
    settings = ["--sampler=tilted_hmc", "--chains=32", "--steps=6000", "--seed=1"]
    resume = ["--resume"] if (run / "run.json").exists() else []
    subprocess.run([*POISSON64, "sample", run, *settings, *resume], check=True)
    subprocess.run([*POISSON64, "chains", run, "--comes-tuned", f"--report={report}"], check=True)
    return report


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `score`.")
    parser.add_argument("folder", type=Path, help="for the draws and the reports")
    parser.add_argument("--page", type=Path, help="Markdown whose tables and figure to renew")
    parser.add_argument("--ship", type=Path, help="the file that `compare --baselines` reads")
    args, options = parser.parse_known_args()
    args.folder.mkdir(parents=True, exist_ok=True)

    # A file cannot have the name of the library that it imports, so those begin with "with_".
    files = sorted(set(HERE.glob("*.py")) - {Path(__file__)})
    reports = {f.stem.removeprefix("with_"): report_on(f, args.folder, options) for f in files}
    reports["tilted_hmc"] = tilted_hmc(args.folder)

    table, record = args.folder / "leaderboard.md", args.folder / "comparison.out.json"
    written = [f"--report={p}" for p in (table, record, (args.page or table).with_suffix(".svg"))]
    subprocess.run([*POISSON64, "compare", *reports.values(), "--plot=bias", *written], check=True)
    if args.ship:
        runs = zip(reports, json.loads(record.read_text())["runs"], strict=False)
        shipped = [run | {"id": name, "is_baseline": True} for name, run in runs]
        head = {"$schema": "../schemas/comparison.schema.json", "format_version": 1}
        args.ship.write_text(json.dumps(head | {"runs": shipped}) + "\n", "utf-8")
    if args.page:
        old, new = args.page.read_text("utf-8"), TABLES.search(table.read_text("utf-8"))[0]
        args.page.write_text(TABLES.sub(lambda _: new, old, count=1), "utf-8")


if __name__ == "__main__":
    main()
