"""The reference implementation. It is itself a port: `pytest --impl=poisson64.reference_impl`."""

from poisson64 import __version__

from .derivatives import hvp_log_posterior, jac_forward
from .log_theta import LogThetaPosterior
from .model import forward, grad_log_posterior, log_likelihood, log_posterior, log_prior
from .problem import SIGMA_PROPOSAL
from .samplers.metropolis import sample

__all__ = [
    "INFO",
    "LogThetaPosterior",
    "forward",
    "grad_log_posterior",
    "hvp_log_posterior",
    "jac_forward",
    "log_likelihood",
    "log_posterior",
    "log_prior",
    "sample",
]

INFO = {
    "name": "poisson64 reference",
    "version": __version__,
    "sampler": "paper_mh",
    "proposal_sigma": SIGMA_PROPOSAL,
}
