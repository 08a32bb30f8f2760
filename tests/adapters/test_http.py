"""Our UM-Bridge client on servers that misbehave, and our server under the real client."""

import contextlib
import json
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import umbridge
import urllib3

from poisson64 import reference_impl as reference
from poisson64.adapters import connect
from poisson64.adapters.http_client import HttpClient, proxy_for
from tests.catalogue import check
from tests.helpers import ROOT, command, free_port, need, run, served

THETA = np.linspace(0.5, 3, 64)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def send(self, text, status=200, **headers):
        self.send_response(status)
        for key, value in (headers | {"Content-Length": len(text)}).items():
            self.send_header(key, value)
        self.end_headers()
        with contextlib.suppress(OSError):
            self.wfile.write(text.encode())

    def do_GET(self):
        self.server.authorization = self.headers["Authorization"]
        page = self.server.mode == "website"
        self.send(
            "<html>Hello</html>" if page else '{"protocolVersion": 1.0, "models": ["forward"]}'
        )

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path.startswith("/ModelInfo"):
            return self.send('{"support": {"Evaluate": true}}')
        self.server.calls += 1
        z = reference.forward(body["input"][0]).tolist()
        match self.server.mode if self.server.calls > 2 else "":
            case "hang":
                self.server.release.wait(60)
            case "drop":
                self.close_connection = True
            case "flaky" if self.server.calls % 3 == 0:
                self.close_connection = True
            case "html":
                self.send("<html><b>Oops</b></html>", 500)
            case "exception":
                self.send("", 500, EXCEPTION_WHAT="solver diverged")
            case "huge":
                self.send(" " * 5_000_000)
            case "nan" | "null" as word:
                self.send(f'{{"output": [[{word}, {str(z[1:])[1:]}]}}')
            case _:
                self.send(json.dumps({"output": [z]}))
                self.close_connection = self.server.calls % 5 == 0
        return None


@contextlib.contextmanager
def mock(mode, delay=0.0):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler, bind_and_activate=False)
    server.mode, server.calls, server.release = mode, 0, threading.Event()
    server.server_bind()

    def serve():
        time.sleep(delay)
        server.server_activate()
        server.serve_forever(0.02)

    threading.Thread(target=serve, daemon=True).start()
    try:
        yield server, f"http://127.0.0.1:{server.server_port}"
    finally:
        server.release.set()
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize(
    ("mode", "verdict", "message"),
    [
        ("hang", "error", "no answer in 2 s"),
        ("drop", "error", "dropped the connection"),
        ("huge", "error", "size limit"),
        ("html", "fail", "status 500 and HTML"),
        ("exception", "fail", "solver diverged"),
        ("nan", "fail", "NaN at [0]"),
        ("null", "fail", "null"),
    ],
)
def test_a_server_that_misbehaves(mode, verdict, message):
    reference.forward(THETA)  # So that no time-out is spent on loading the solver.
    with mock(mode) as (server, url):
        report = check(url, "forward[", timeout=2)
    assert report["verdict"] == verdict and message in report["checks"][2]["message"]
    assert report["checks"][0]["status"] == "pass"
    assert verdict == "fail" or server.calls <= 5


def test_a_late_start_dropped_connections_a_proxy_and_a_password(tmp_path, monkeypatch):
    for name in ("http_proxy", "HTTP_PROXY"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    reports = [f"--report={tmp_path}/out.{kind}" for kind in ("json", "html", "md", "svg")]
    with mock("flaky", delay=1) as (server, url):
        done = command(
            "check", url.replace("//", "//ada:s3cr%40t@") + "?key=s3cr", "--effort=quick", *reports
        )
    assert done.code == 0 and server.authorization == "Basic YWRhOnMzY3JAdA=="
    for text in (done.out, *(file.read_text() for file in tmp_path.iterdir())):
        assert "s3cr" not in text and "ada:" not in text


def test_only_other_hosts_go_through_the_proxy(monkeypatch):
    monkeypatch.setenv("http_proxy", "127.0.0.1:3128")
    monkeypatch.setenv("no_proxy", "")
    hosts = "localhost", "127.0.0.2", "[::1]", "models.example"
    assert [proxy_for("http", host) for host in hosts] == [None] * 3 + ["http://127.0.0.1:3128"]


def test_what_is_no_server():
    down = command("check", f"http://me:s3cret@127.0.0.1:{free_port()}", "--timeout=0.3")
    assert down.code == 4 and "nothing answers" in down.err and "s3cret" not in down.err + down.out
    with mock("website") as (_, url):
        assert "HTML, not UM-Bridge JSON" in command("check", url).err


def test_the_real_client_uses_our_server(reference_server):
    def model(name):
        return umbridge.HTTPModel(reference_server, name)

    forward, given = model("forward"), [THETA.tolist()]
    assert (forward.get_input_sizes(), forward.get_output_sizes()) == ([64], [169])
    for mesh in (8, 16, 32):
        assert forward(given, {"mesh": mesh}) == [reference.forward(THETA, mesh=mesh).tolist()]
    assert model("posterior")(given) == [[reference.log_posterior(THETA)]]
    chain = model("sample")(given, {"n_steps": 3, "seed": 4})
    assert chain == [reference.sample(THETA, 3, 4).ravel().tolist()]

    v = np.cos(np.arange(64.0))
    assert forward.apply_jacobian(0, 0, given, v.tolist()) == pytest.approx(
        reference.jac_forward(THETA) @ v
    )
    product = model("posterior").apply_hessian(0, 0, 0, given, [2.0], v.tolist())
    assert product == pytest.approx(2 * reference.hvp_log_posterior(THETA, v))
    parts = [model(name).gradient(0, 0, given, [2.0]) for name in ("log_prior", "log_likelihood")]
    assert np.sum(parts, axis=0) == pytest.approx(2 * reference.grad_log_posterior(THETA))
    step = 1e-6 * np.eye(64)[20]
    slope = (reference.forward(THETA + step) - reference.forward(THETA - step))[7] / 2e-6
    assert forward.gradient(0, 0, given, np.eye(169)[7].tolist())[20] == pytest.approx(slope, 1e-4)


def request(**changes):
    return json.dumps({"name": "forward", "input": [THETA.tolist()]} | changes)


@pytest.mark.parametrize(
    ("route", "body", "status", "kind"),
    [
        ("Evaluate", request(name="other", input=3), 400, "ModelNotFound"),
        ("ApplyHessian", request(input=3), 400, "UnsupportedFeature"),
        ("Gradient", request(name="sample"), 400, "UnsupportedFeature"),
        ("Evaluate", request(input=[[1.0] * 63]), 400, "InvalidInput"),
        ("Evaluate", request(input=[[-1.0] * 64]), 400, "InvalidInput"),
        ("Evaluate", request(input=[[10**400] * 64]), 400, "InvalidInput"),
        ("Evaluate", request(config={"mesh": 4096}), 400, "InvalidInput"),
        ("Evaluate", request(name="sample", config={"n_steps": 20_001}), 400, "InvalidInput"),
        ("Evaluate", request(name="posterior", input=[[1e-200] * 64]), 500, "InvalidOutput"),
        ("Evaluate", "[" * 9000, 400, "InvalidInput"),
        ("Evaluate", request(padding=" " * 2**20), 413, "InvalidInput"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_our_server_refuses(reference_server, route, body, status, kind):
    reply = urllib3.request("POST", f"{reference_server}/{route}", body=body)
    assert (reply.status, reply.json()["error"]["type"]) == (status, kind)


def test_our_server_answers_concurrent_clients(reference_server, draws):
    def ask(theta):
        body = request(input=[theta.tolist()])
        return urllib3.request("POST", f"{reference_server}/Evaluate", body=body).json()["output"][
            0
        ]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(ask, draws[:200])) == reference.forward(draws[:200]).tolist()
    assert urllib3.request("HEAD", reference_server).status == 200


@pytest.mark.slow
def test_a_server_on_cpp_httplib_is_acknowledged_at_once(tmp_path, monkeypatch):
    need("c++")
    source = ROOT / "tests" / "programs" / "httplib_server.cpp"
    flags = run(["pkg-config", "--cflags", "--libs", "cpp-httplib"], tmp_path).stdout.split()
    if not flags:
        pytest.skip("cpp-httplib is not installed")
    subprocess.run(["c++", "-o", tmp_path / "server", source, *flags], check=True)
    options, set_option = [], socket.socket.setsockopt
    monkeypatch.setattr(
        socket.socket, "setsockopt", lambda *a: options.append(a[2]) or set_option(*a)
    )
    with served([tmp_path / "server"], stdout=subprocess.PIPE, text=True) as server:
        client = HttpClient(f"http://127.0.0.1:{server.stdout.readline().strip()}")
        replies = [client.request("/Evaluate", {}, 10, 1000) for _ in range(5)]
    assert replies == [{"output": [[1.5]]}] * 5 and options.count(socket.TCP_QUICKACK) == 5


def test_localhost_is_reached_by_its_address(reference_server, monkeypatch):
    """On Windows each connection to the name would wait for IPv6 first."""
    asked, resolve = [], socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda *a: asked.append(a[0]) or resolve(*a))
    with connect(reference_server.replace("127.0.0.1", "localhost")) as copies:
        assert "forward" in copies.first.operations and set(asked) == {"127.0.0.1"}
