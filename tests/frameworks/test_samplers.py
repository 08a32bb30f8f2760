"""Samplers that draw from `jax.random` or from PyTorch are tested as they are."""

import blackjax
import jax
import numpy as np
import pytest

from tests.catalogue import check, named
from tests.helpers import mostly_extra

from . import ports

EXACT = {
    "BlackJAX MALA": ports.blackjax_port("mala"),
    "BlackJAX HMC": ports.blackjax_port("hmc"),
}
FAULTY = {
    "BlackJAX MALA, stale gradient": (ports.blackjax_port("mala", "stale gradient"), "stale-state"),
    "BlackJAX HMC, tempered": (ports.blackjax_port("hmc", "tempered"), "tempered"),
    "BlackJAX MALA, one key": (ports.blackjax_port("mala", "one key"), "reseeded"),
    "PyTorch MALA, density × 0.999": (ports.torch_mala(0.999), "proposal-density"),
}


@pytest.fixture(autouse=True)
def in_float64():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.mark.parametrize("name", EXACT)
def test_a_right_metropolis_sampler_passes_exactly(name):
    report = check(EXACT[name], effort="quick", require=("exact",))
    assert report["verdict"] == "pass", report["headline"]


@pytest.mark.parametrize("name", mostly_extra(FAULTY, [n for n in FAULTY if "JAX" in n]))
def test_a_fault_is_named(name):
    port, cause = FAULTY[name]
    report = check(port, effort="quick")
    assert (report["verdict"], named(report)) == ("fail", {cause})


def test_numpyros_nuts_passes_within_the_solves_of_quick():
    """BlackJAX's NUTS, and a right sampler in PyTorch, are in the manual."""
    report = check(ports.numpyro_nuts(), effort="quick")
    assert report["verdict"] == "pass", report["headline"]
    assert report["facts"]["small_targets"] == 9 and report["facts"]["sampler_solves"] < 100_000


@pytest.mark.extra
@pytest.mark.filterwarnings("ignore:x is in float32")
def test_a_right_sampler_passes_in_float32():
    jax.config.update("jax_enable_x64", False)
    report = check(ports.blackjax_port("mala"), effort="quick")
    assert report["verdict"] == "pass", report["headline"]


@pytest.mark.extra
def test_a_step_that_was_compiled_for_one_target_is_no_fault():
    def warm_up(target, x, seed):
        return x, {"step": jax.jit(blackjax.mala(target, 0.002 if target.dim == 64 else 0.05).step)}

    def sample_from(target, x, n_steps, seed, step):
        state = start(target, x)
        for key in np.asarray(jax.random.split(jax.random.PRNGKey(seed), n_steps)):
            yield (state := step(key, state)[0]).position

    start = jax.jit(lambda target, x: blackjax.mala.init(x, target))
    port = {"INFO": {"backend": "jax"}, "warm_up": warm_up, "sample_from": sample_from}
    report = check(port, "sampler[small", effort="quick")
    assert report["checks"][0]["status"] == "pass"
    assert "hold that target" in " ".join(report["not_checked"])
