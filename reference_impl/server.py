"""The reference as a UM-Bridge 1.0 server (the extra `serve`)."""

import asyncio
import json
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import numpy as np
from aiohttp import web

from poisson64 import reference_impl as reference
from poisson64.fixtures import Array, GivenNumbers

from .model import checked_theta, grad_log_prior
from .plain import plain_solver
from .problem import MESH, N_THETA, N_Z, SIGMA_PROPOSAL

LARGEST_BODY = 2**20
MOST_STEPS = 20_000
MESHES = (8, 16, 32, 64)
MODELS = ("forward", "posterior", "log_prior", "log_likelihood", "sample")
Body = dict[str, Any]


class RefusalError(Exception):
    def __init__(self, kind: str, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.kind, self.status = kind, status


def _invalid(message: str) -> RefusalError:
    return RefusalError("InvalidInput", message)


def _model(body: Body) -> str:
    if body.get("name") not in MODELS:
        raise RefusalError("ModelNotFound", f"the models are {', '.join(MODELS)}")
    return str(body["name"])


def _config(body: Body) -> dict[str, Any]:
    given = body.get("config") or {}
    if not isinstance(given, dict):
        raise _invalid("config must be an object")
    config = {"mesh": MESH, "n_steps": 1, "seed": 0, "proposal_sigma": SIGMA_PROPOSAL} | given
    if config["mesh"] not in MESHES:
        raise _invalid(f"mesh must be one of {MESHES}")
    for key, least, most in (("n_steps", 1, MOST_STEPS), ("seed", 0, 2**63)):
        if (
            type(config[key]) not in (int, float)
            or not least <= config[key] <= most
            or config[key] % 1
        ):
            raise _invalid(f"{key} must be a whole number from {least} to {most}")
    if type(config["proposal_sigma"]) not in (int, float):
        raise _invalid("proposal_sigma must be a number")
    return config | {key: int(config[key]) for key in ("mesh", "n_steps", "seed")}


def _vector(values: Any, size: int, what: str) -> Array:
    numeric = isinstance(values, list) and all(type(value) in (int, float) for value in values)
    if not numeric or len(values) != size:
        raise _invalid(f"{what} must be a list of {size} numbers")
    return np.array(values, dtype=np.float64)


def _theta(body: Body) -> Array:
    given = body.get("input")
    if not isinstance(given, list) or len(given) != 1:
        raise _invalid("input must hold one list")
    return checked_theta(_vector(given[0], N_THETA, "input[0]"))


def _output_size(body: Body) -> int:
    sizes = {"forward": N_Z, "sample": N_THETA * _config(body)["n_steps"]}
    return int(sizes.get(body["name"], 1))


def _evaluate(name: str, body: Body) -> Body:
    theta, config = _theta(body), _config(body)
    mesh, sigma = config["mesh"], config["proposal_sigma"]
    if name == "sample":
        lists = [config.get(key) or [] for key in ("normals", "uniforms")]
        normals, uniforms = (
            _vector(v, len(v) if isinstance(v, list) else 1, "each list") for v in lists
        )
        seed = GivenNumbers(normals, uniforms, config["seed"]) if len(normals) else config["seed"]
        output = reference.sample(theta, config["n_steps"], seed, proposal_sigma=sigma, mesh=mesh)
    elif name == "log_prior":
        output = reference.log_prior(theta)
    else:
        output = getattr(reference, "log_posterior" if name == "posterior" else name)(
            theta, mesh=mesh
        )
    return {"output": [np.ravel(output).tolist()]}


def _gradient(name: str, body: Body) -> Body:
    if name == "sample":
        return _unsupported(name, body)
    theta, mesh = _theta(body), _config(body)["mesh"]
    if body.get("inWrt") != 0 or body.get("outWrt") != 0:
        raise _invalid("inWrt and outWrt must be 0")
    sens = _vector(body.get("sens"), _output_size(body), "sens")
    if name == "forward":
        gradient = plain_solver(mesh).pull_back(theta, sens)
    elif name == "log_prior":
        gradient = sens * grad_log_prior(theta)
    else:
        prior = (name == "log_likelihood") * grad_log_prior(theta)
        gradient = sens * (reference.grad_log_posterior(theta, mesh=mesh) - prior)
    return {"output": gradient.tolist()}


def _apply_jacobian(name: str, body: Body) -> Body:
    if name != "forward":
        return _unsupported(name, body)
    theta, v = _theta(body), _direction(body, "inWrt", "outWrt")
    return {"output": (_jacobian(theta.tobytes(), _config(body)["mesh"]) @ v).tolist()}


@lru_cache(maxsize=16)  # Clients ask for one column after another.
def _jacobian(theta: bytes, mesh: int) -> Array:
    return reference.jac_forward(np.frombuffer(theta), mesh=mesh)


def _apply_hessian(name: str, body: Body) -> Body:
    if name != "posterior":
        return _unsupported(name, body)
    theta, v = _theta(body), _direction(body, "inWrt1", "inWrt2", "outWrt")
    product = reference.hvp_log_posterior(theta, v, mesh=_config(body)["mesh"])
    return {"output": (_vector(body.get("sens"), 1, "sens") * product).tolist()}


def _direction(body: Body, *indices: str) -> Array:
    if any(body.get(index) != 0 for index in indices):
        raise _invalid(f"{' and '.join(indices)} must be 0")
    return _vector(body.get("vec"), N_THETA, "vec")


def _unsupported(name: str, _: Body) -> Body:
    raise RefusalError("UnsupportedFeature", f"{name} does not support that; see /ModelInfo")


def _support(name: str, _: Body) -> Body:
    return {
        "support": {"Evaluate": True, "Gradient": name != "sample"}
        | {"ApplyJacobian": name == "forward", "ApplyHessian": name == "posterior"}
    }


_ROUTES: dict[str, Callable[[str, Body], Body]] = {
    "/ModelInfo": _support,
    "/InputSizes": lambda name, body: {"inputSizes": [N_THETA]},
    "/OutputSizes": lambda name, body: {"outputSizes": [_output_size(body)]},
    "/Evaluate": _evaluate,
    "/Gradient": _gradient,
    "/ApplyJacobian": _apply_jacobian,
    "/ApplyHessian": _apply_hessian,
}


def _answer(route: str, body: Body) -> str:
    try:
        with np.errstate(all="ignore"):
            reply = _ROUTES[route](_model(body), body)
    except (ValueError, OverflowError) as error:
        raise _invalid(str(error)) from None
    try:
        return json.dumps(reply, allow_nan=False)
    except ValueError:
        raise RefusalError("InvalidOutput", "the output is not finite", 500) from None


async def _body(request: web.Request) -> Body:
    try:
        body = json.loads(await request.read())
    except web.HTTPRequestEntityTooLarge:
        message = f"the body is past the limit of {LARGEST_BODY} bytes"
        raise RefusalError("InvalidInput", message, 413) from None
    except (ValueError, RecursionError):
        raise _invalid("the body is not JSON") from None
    if not isinstance(body, dict):
        raise _invalid("the body must be a JSON object")
    return body


def make_app() -> web.Application:
    # Chains get threads of their own, so that they cannot keep single solves waiting.
    solves, chains = ThreadPoolExecutor(), ThreadPoolExecutor(2)

    async def post(request: web.Request) -> web.Response:
        try:
            body = await _body(request)
            pool = chains if body.get("name") == "sample" else solves
            text = await asyncio.wrap_future(pool.submit(_answer, request.path, body))
        except RefusalError as refusal:
            error = {"type": refusal.kind, "message": str(refusal)}
            return web.json_response({"error": error}, status=refusal.status)
        return web.json_response(text=text)

    async def info(_: web.Request) -> web.Response:
        return web.json_response({"protocolVersion": 1.0, "models": MODELS})

    app = web.Application(client_max_size=LARGEST_BODY)
    app.add_routes(
        [web.get("/", info), web.get("/Info", info), *(web.post(r, post) for r in _ROUTES)]
    )
    return app


def serve(host: str, port: int) -> None:
    """Run until interrupted."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family) as listener:
        reference.forward(np.ones(N_THETA))  # The first call may have to compile.
        shown = f"[{host}]" if ":" in host else host
        print(f"Serving UM-Bridge on http://{shown}:{listener.getsockname()[1]}", flush=True)
        web.run_app(make_app(), sock=listener, print=None, shutdown_timeout=2)
