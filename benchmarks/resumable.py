"""Long computations that keep what they have done. Delete `runs/evidence` to start anew."""

import json
import os
from functools import partial
from multiprocessing import Pool
from pathlib import Path

from tqdm import tqdm

FOLDER = Path(os.environ.get("POISSON64_EVIDENCE", "runs/evidence"))


def _with_key(work, task):
    return [repr(task), work(task)]


def resumable(name, work, tasks):
    """`work(task)` for each task, as JSON gives it back, on all cores or POISSON64_CORES."""
    file, tasks = FOLDER / f"{name}.jsonl", list(tasks)
    FOLDER.mkdir(parents=True, exist_ok=True)

    def saved():
        lines = file.read_text().splitlines(keepends=True) if file.exists() else []
        return dict(json.loads(line) for line in lines if line.endswith("]\n"))

    done = saved()
    if left := [task for task in tasks if repr(task) not in done]:
        with (
            Pool(int(os.environ.get("POISSON64_CORES", 0)) or None) as pool,
            file.open("a", buffering=1) as stream,
        ):
            for pair in tqdm(pool.imap_unordered(partial(_with_key, work), left), name, len(left)):
                stream.write(json.dumps(pair, default=lambda value: value.tolist()) + "\n")
    done = saved()
    return [done[repr(task)] for task in tasks]
