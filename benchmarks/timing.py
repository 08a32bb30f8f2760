"""Times that can be compared: rivals take turns, so that a noisy machine slows all alike."""

import time

import numpy as np


def take_turns(rivals, rounds):
    """Seconds for each call, by name. Each call is made twice, and the second is timed."""
    seconds = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, call in rivals.items():
            call()
            began = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - began)
    return {name: np.array(values) for name, values in seconds.items()}


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
