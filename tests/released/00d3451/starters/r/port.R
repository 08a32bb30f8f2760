# A port in R. `poisson64 init r` writes it, with the measurements in z_hat.txt.
#
#     poisson64 check "cmd:Rscript port.R"
library(Matrix)
source("poisson64.R")

z_hat <- scan("z_hat.txt", quiet = TRUE)
width <- 0.0725
hats <- outer(1:13 * 32 / 14, 1:31, function(point, node) pmax(0, 1 - abs(point - node)))

# Inner nodes are numbered with x fastest. `parts` has a row for each pair of an element's corners.
nodes <- matrix(0, 33, 33)
nodes[2:32, 2:32] <- 1:961
parts <- with(expand.grid(a = 0:3, b = 0:3, x = 0:31, y = 0:31), data.frame(
  i = nodes[1 + cbind(x + a %% 2, y + a %/% 2)],
  j = nodes[1 + cbind(x + b %% 2, y + b %/% 2)],
  cell = 1 + 8 * (y %/% 4) + x %/% 4,
  value = c(4, -1, -1, -2)[1 + bitwXor(a, b)] / 6
))
parts <- subset(parts, 0 < i & i <= j)
stiffness <- with(parts, sparseMatrix(i, j, x = value, symmetric = TRUE))
assembly <- with(parts, sparseMatrix(as.integer(factor(961 * j + i)), cell, x = value))
analysis <- Cholesky(stiffness)

# YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest.
forward <- function(theta) {
  stiffness@x <- as.vector(assembly %*% theta)
  u <- as.vector(solve(update(analysis, stiffness), rep(10 / 32^2, 961)))
  c(hats %*% t(hats %*% matrix(u, 31))) # From z[y, x].
}

log_prior <- function(theta) -sum(log(theta)^2) / 8
log_likelihood <- function(theta) -sum((forward(theta) - z_hat)^2) / (2 * 0.05^2)
log_posterior <- function(theta) log_prior(theta) + log_likelihood(theta)

# YOUR SAMPLER HERE: each row is the state after a step, without the start.
sample_chain <- function(theta, n_steps, seed) {
  set.seed(seed)
  states <- matrix(0, n_steps, 64)
  density <- log_posterior(theta)
  for (step in seq_len(n_steps)) {
    xi <- rnorm(64, sd = width)
    trial <- theta * exp(xi)
    trial_density <- log_posterior(trial)
    log_hastings <- sum(xi)
    if (log(runif(1)) < trial_density - density + log_hastings) {
      theta <- trial
      density <- trial_density
    }
    states[step, ] <- theta
  }
  states
}

# Delete what your port lacks. Any other sampler than the paper's is "markov" or "adaptive".
poisson64_serve(
  list(name = "R starter", sampler = "paper_mh", proposal_sigma = width),
  list(
    forward = forward, log_prior = log_prior, log_likelihood = log_likelihood,
    log_posterior = log_posterior, sample = sample_chain
  )
)
