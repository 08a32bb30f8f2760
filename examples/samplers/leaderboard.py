"""Run every sampler in this folder, judge the draws, and compare them.

Each finished chain is saved, so the same command goes on after an interruption.
"""

import argparse
import importlib
import json
import math
import multiprocessing
import os
import pickle
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from poisson64.conformance import judge_chains

# By its name for `compare --baselines`: a title, a module, its runs, and the steps of each. The
# slowest come first.
ENTRIES = {
    "tinyda": ("tinyDA multilevel", "tinyda_multilevel", 1, 16_000),
    "emcee": ("emcee", "emcee_ensemble", 1, 100_000),
    "pcn": ("pCN", "pcn", 1, 1_200_000),
    "pints": ("pints adaptive Metropolis", "pints_adaptive", 1, 1_800_000),
    "nuts": ("BlackJAX NUTS", "blackjax_nuts", 4, 2000),
    "smc": ("tempered SMC", "tempered_smc", 4, 1024),
    "mala": ("MALA", "mala", 1, 120_000),
    "laplace": ("Laplace", "laplace", 1, 4000),
}
TILTED, TILTED_STEPS = "tilted_hmc (comes tuned)", 6000
FEWEST_STEPS = 20
POISSON64 = [sys.executable, "-m", "poisson64.conformance"]


def run_chain(job):
    path, module, steps, seed = job
    run, began = importlib.import_module(module).run, time.process_time()
    result = run(steps, seed) | {"seconds": time.process_time() - began}
    scratch = path.with_suffix(".part")
    scratch.write_bytes(pickle.dumps(result))
    scratch.replace(path)
    return f"{path.stem} took {result['seconds']:.0f} s"


def joined(chains):
    """The arguments of `judge_chains` for several chains of one sampler."""
    if len(chains) == 1:
        return chains[0]
    first, draws = chains[0] | {"axes": "chain,draw,theta"}, [chain["draws"] for chain in chains]
    if first.get("particles"):
        cost = round(np.median([chain["evaluations"] for chain in chains]))
        return chains[0] | {"draws": draws, "evaluations": cost, "replicates": True}
    if isinstance(first["draws"], dict):  # These hold the cost of each row too.
        return first | {"draws": {name: np.stack([d[name] for d in draws]) for name in draws[0]}}
    return first | {"draws": np.stack(draws), "evaluations": sum(c["evaluations"] for c in chains)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the draws, the reports and the figure")
    parser.add_argument("--share", type=float, default=1, help="of the chains and the steps")
    parser.add_argument("--workers", type=int, help="chains at once; by default one for each core")
    parser.add_argument("--page", type=Path, help="Markdown whose tables and figure to renew")
    parser.add_argument("--ship", type=Path, help="the file that `compare --baselines` reads")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)

    jobs = {}
    for name, module, chains, steps in ENTRIES.values():
        chains = math.ceil(args.share * chains)
        steps = max(FEWEST_STEPS, round(args.share * steps))
        paths = [args.folder / f"{module}-{steps}-{seed}.pickle" for seed in range(chains)]
        jobs[name] = [(path, module, steps, seed) for seed, path in enumerate(paths)]
    # One thread for each chain, and no progress bars.
    os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "TQDM_DISABLE"], "1")
    if left := [job for group in jobs.values() for job in group if not job[0].exists()]:
        with multiprocessing.get_context("spawn").Pool(args.workers) as pool:
            for news in pool.imap_unordered(run_chain, left):
                print(news, flush=True)
            pool.close()
            pool.join()

    for name, group in jobs.items():
        chains = [pickle.loads(path.read_bytes()) for path, *_ in group]
        minutes = sum(chain.pop("seconds") for chain in chains) / 60
        judgement = judge_chains(**joined(chains), report=args.folder / f"{name}.json")
        print(f"{name}, {minutes:.1f} CPU-minutes: {judgement.verdict}: {judgement.message}")

    run, steps = args.folder / TILTED, max(FEWEST_STEPS, round(args.share * TILTED_STEPS))
    settings = ["--sampler=tilted_hmc", "--chains=32", f"--steps={steps}", "--seed=1"]
    resume = ["--resume"] * (run / "run.json").exists()
    subprocess.run([*POISSON64, "sample", run, *settings, *resume], check=True)
    print(f"{TILTED}: {judge_chains(run, report=args.folder / f'{TILTED}.json').message}")

    table = args.folder / "leaderboard.md"
    figure = (args.page or table).with_suffix(".svg")
    titles = {name: entry[0] for name, entry in ENTRIES.items()} | {"tilted_hmc": TILTED}
    reports = [args.folder / f"{title}.json" for title in titles.values()]
    record = args.folder / "comparison.out.json"
    written = [f"--report={path}" for path in (table, record)]
    subprocess.run([*POISSON64, "compare", *reports, *written], check=True)
    subprocess.run(
        [*POISSON64, "compare", *reports, "--plot=bias", f"--report={figure}"], check=True
    )
    if args.ship:
        runs = zip(titles, json.loads(record.read_text())["runs"], strict=False)
        shipped = [run | {"id": name, "is_baseline": True} for name, run in runs]
        head = {"$schema": "../schemas/comparison.schema.json", "format_version": 1}
        args.ship.write_text(json.dumps(head | {"runs": shipped}) + "\n", "utf-8")
    if args.page:
        rows = re.compile(r"(?m)(?:^### .*\n\n(?:\|.*\n)+\n)+")
        old, new = args.page.read_text("utf-8"), rows.search(table.read_text("utf-8"))[0]
        args.page.write_text(rows.sub(lambda _: new, old, count=1), "utf-8")


if __name__ == "__main__":
    main()
