source("poisson64.R")
poisson64_serve(list(name = 'a "toy" \\', sampler = "ensemble", walkers = 3), list(
  log_prior = function(theta) stop('it "broke"'),
  jac_forward = function(theta) outer(1:169, theta),
  hvp_log_posterior = function(theta, v) theta + v,
  sample = function(starts, n_steps, seed) outer(starts, seed + seq_len(n_steps))
))
