# A sampler in R, which needs no solver. `poisson64 init r --sampler` writes it.
#
#     poisson64 check "cmd:Rscript sampler.R"
source("poisson64.R")

# YOUR SAMPLER HERE: each row is the state after a step, without the start. This is MALA.
# R's generator has been seeded. Draw with rnorm and runif, so that the suite can supply the numbers.
# poisson64.R has the target's other functions. The settings of a warm_up come as further arguments.
sample_from <- function(target, x, n_steps, h = 0.02) {
  states <- matrix(0, n_steps, target$dim)
  here <- target$value_and_grad(x)
  for (step in seq_len(n_steps)) {
    noise <- rnorm(target$dim)
    y <- x + h * (noise + h / 2 * here$grad)
    there <- target$value_and_grad(y)
    back <- noise + h / 2 * (here$grad + there$grad) # Minus the noise from y to x.
    log_hastings <- sum(noise^2 - back^2) / 2
    if (isTRUE(log(runif(1)) < there$value - here$value + log_hastings)) { # NaN rejects.
      x <- y
      here <- there
    }
    states[step, ] <- x
  }
  states
}

# For NUTS or a slice sampler, say "markov".
poisson64_serve(list(name = "MALA in R", sampler = "metropolis"), list(sample_from = sample_from))
