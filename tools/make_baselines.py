"""The two runs that `poisson64 compare` always draws. Takes ten minutes, and can be resumed."""

import json
import sys
from pathlib import Path

from poisson64.conformance import judge_chains
from poisson64.conformance.commands import main
from poisson64.conformance.reports.comparison import run_of

FILE = Path(__file__).parents[1] / "fixtures" / "data" / "baselines.json"
RUNS = {
    "the paper's sampler": ("paper", "--chains=8 --steps=1200000 --seed=1"),
    "hmc": ("hmc", "--sampler=hmc --chains=8 --steps=1000 --seed=1"),
}

if __name__ == "__main__":
    runs = []
    for name, (short, settings) in RUNS.items():
        folder = Path(sys.argv[1] if sys.argv[1:] else "runs", f"base-{short}")
        resume = ["--resume"] * (folder / "run.json").exists()
        assert main(["sample", str(folder), *settings.split(), *resume]) == 0
        run = run_of(name, judge_chains(folder).report, is_baseline=True)
        runs.append(run | {"settings": settings})
    document = {"$schema": "../schemas/comparison.schema.json", "format_version": 1, "runs": runs}
    FILE.write_text(json.dumps(document) + "\n", encoding="utf-8")
