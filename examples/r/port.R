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

factorise <- function(theta) {
  stiffness@x <- as.vector(assembly %*% theta)
  update(analysis, stiffness)
}
solution <- function(factor, source = rep(10 / 32^2, 961)) as.vector(solve(factor, source))
measure <- function(u) c(hats %*% t(hats %*% matrix(u, 31))) # From z[y, x].

# YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest.
forward <- function(theta) measure(solution(factorise(theta)))

log_prior <- function(theta) -sum(log(theta)^2) / 8
log_likelihood <- function(theta) -sum((forward(theta) - z_hat)^2) / (2 * 0.05^2)
log_posterior <- function(theta) log_prior(theta) + log_likelihood(theta)

# By the adjoint. `parts` holds each pair of different corners once.
grad_log_posterior <- function(theta) {
  factor <- factorise(theta)
  u <- solution(factor)
  residual <- matrix(z_hat - measure(u), 13) / 0.05^2
  adjoint <- solution(factor, c(t(residual %*% hats) %*% hats))
  terms <- with(parts, value * (adjoint[i] * u[j] + (i < j) * adjoint[j] * u[i]))
  -log(theta) / (4 * theta) - c(rowsum(terms, parts$cell))
}

# YOUR SAMPLER HERE: each row is the state after a step, without the start.
# R's generator has been seeded. Draw with rnorm and runif, so that the suite can supply the numbers.
sample_chain <- function(theta, n_steps, seed) {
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

# Delete what your port lacks. For MALA, pCN, HMC and the like, say "metropolis".
poisson64_serve(
  list(name = "R starter", sampler = "paper_mh", proposal_sigma = width),
  list(
    forward = forward, log_prior = log_prior, log_likelihood = log_likelihood,
    log_posterior = log_posterior, grad_log_posterior = grad_log_posterior, sample = sample_chain
  )
)
