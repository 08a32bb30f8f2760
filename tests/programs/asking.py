"""A random walk that asks for the density: MODE [on_error]. It misbehaves on the seed 13."""

import json
import math
import os
import random
import sys
import time

mode, on_error = [*sys.argv[1:], "reply"][:2]
INFO = {"protocol": 1, "ops": ["sample_from"], "sampler": "markov"}
if mode in ("tuned", "no_settings"):
    INFO |= {"ops": ["sample_from", "warm_up"], "sampler": "unadjusted"}
SETTINGS = {"step_size": [0.5], "x": {"seed": "a, b: c", "bound": "-inf", "off": None}}
QUESTIONS = {
    "name": {"ask": "gradient"},
    "size": {"x": [1.0, 2.0, 3.0]},
    "ragged": {"x": [[1.0, 2.0], [3.0]]},
    "word": {"x": "here"},
    "stale": {"id": 0},
    "level": {"level": 10**9},
    "no_v": {"ask": "hvp"},
    "forward": {"ask": "forward"},
}


class RefusedError(Exception):
    pass


def send(message):
    if mode == "noisy":
        print('step {3}\n{"ask": "a log line"}\nat {x} ', end="")
        print("noise" * 20_000, file=sys.stderr)
    print(json.dumps(message), flush=True)


def ask(request, x, /, **changes):
    send({"id": request["id"], "ask": "value", "x": x} | changes)
    answer = json.loads(sys.stdin.readline())
    if "error" in answer and on_error != "ask":
        raise RefusedError(answer["error"])
    return answer.get("result", 0)


def misbehave(request):
    x = request["x"]
    if mode in QUESTIONS:
        ask(request, x, **QUESTIONS[mode])
    while mode in ("endless", "endless_prior"):
        ask(request, x, ask="value" if mode == "endless" else "log_prior")
    while mode == "deaf":
        send({"id": request["id"], "ask": "log_prior", "x": x})
    if mode == "unflushed":
        os.write(2, b"about to ask\n")
        print(json.dumps({"id": request["id"], "ask": "value", "x": x}))
        sys.stdin.readline()
        sys.exit()
    for _ in range(8 if mode == "slow" else 0):
        time.sleep(0.1)
        ask(request, x)
    if mode == "crash":
        os._exit(3)
    if mode == "raise":
        raise RefusedError("it broke")


def sample_from(request):
    if request["seed"] == 13:
        misbehave(request)
        if mode == "nan":
            return [["nan"] * len(request["x"])] * request["n_steps"]
    if mode == "tuned":
        print(json.dumps(request["settings"]), file=sys.stderr, flush=True)
    rng, x, states = random.Random(request["seed"]), request["x"], []
    here = float(ask(request, x))
    for _ in range(request["n_steps"]):
        y = [each + rng.gauss(0, 0.01) for each in x]
        if math.log(1 - rng.random()) < (there := float(ask(request, y))) - here:
            x, here = y, there
        states.append(x)
    return states


while line := sys.stdin.readline():
    request = json.loads(line)
    try:
        if request["op"] == "warm_up":
            ask(request, [request["x"]] * 5, level=1)
            result = [request["x"], SETTINGS] if mode == "tuned" else request["x"]
        else:
            result = INFO if request["op"] == "info" else sample_from(request)
        send({"id": request["id"], "result": result})
    except RefusedError as error:
        if on_error == "hang":
            time.sleep(300)
        if on_error != "exit":
            send({"id": request["id"], "error": str(error)})
        if on_error != "reply":
            sys.exit(1)
