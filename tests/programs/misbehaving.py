"""A `cmd:` or `pipe:` port that misbehaves from its third request on: PROTOCOL MODE [PID_FILE]."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

protocol, mode = sys.argv[1:3]
data = Path(__file__).parents[2] / "fixtures" / "data"
KNOWN = {tuple(c["theta"]): c["z"] for c in json.loads((data / "golden.json").read_text())["cases"]}
out = open(1, "w", buffering=1 << 16)  # noqa: SIM115

if sys.argv[3:]:
    sleeper = [sys.executable, "-c", "import time; time.sleep(300)"]
    family = [subprocess.Popen(sleeper, start_new_session=own).pid for own in (False, True)]
    Path(sys.argv[3]).write_text(json.dumps([os.getpid(), *family]))
print("Solver 9.4 {release}, 961 unknowns", file=out)
print('{"id": 7, "level": "info", "text": "a structured log line"}', file=out)

for count, line in enumerate(sys.stdin, 1):
    request = json.loads(line) if protocol == "cmd" else {"theta": list(map(float, line.split()))}
    reply = {"id": request.get("id"), "result": {"protocol": 1, "ops": ["forward"]}}
    if "theta" in request:
        reply["result"] = z = list(KNOWN.get(tuple(request["theta"]), [1.0] * 169))
    fault = mode if count >= 3 else ""
    if fault:
        print("about to misbehave \x1b[31m<script>\n::error::x", file=sys.stderr, flush=True)
    match fault:
        case "hang":
            time.sleep(300)
        case "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        case "exit":
            sys.exit(3)
        case "close":
            os.close(1)
            time.sleep(300)
        case "flood":
            sys.stderr.write("noise\n" * 300_000)
        case "spaced":
            out.write("\n\r\n" * 20_000)
        case "chatter":
            while True:
                print("still working", file=out)
        case "huge":
            out.write("1" * 5_000_000)
        case "id":
            reply["id"] += 1
        case "error":
            reply = {"id": reply["id"], "error": "matrix is singular"}
        case "short":
            z.pop()
        case "long":
            z.append(1.0)
        case "nan":
            z[5] = float("nan")
        case "null":
            z[5] = None
    text = json.dumps(reply).replace("NaN", "-nan")
    if protocol == "pipe":
        text = "\n".join(f"{value:.17e}".replace("e", "D") for value in z)
    print(
        text[:-1] if fault == "garbled" else text, file=out, end="" if fault == "newline" else "\n"
    )
    if fault != "flush":
        out.flush()
    if mode == "once":
        break
out.flush()
