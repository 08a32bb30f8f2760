source("poisson64.R")
poisson64_serve(list(sampler = "unadjusted", step_size = 0.5), list(
  warm_up = function(target, x) list(c(target$value(x), x[-1]), list(seed = c(1.5, -Inf, 3), inflation = 0.25)),
  sample_from = function(t, x, n_steps, seed, inflation) {
    here <- t$value_and_grad(x)
    pair <- t$value_and_grad(cbind(x, c(NaN, 5, 6)))
    residual <- t$residual(x)
    if (x[1] < 0) rgamma(1, 2)
    rbind(
      c(here$value, t$log_prior(x), t$log_likelihood(x)),
      here$grad,
      c(t$coarser()$value(x), t$prior_mean, t$prior_sd),
      (t$jacobian(x)[2, ] + t$jacobian(cbind(0, x))[2, , 2]) / 2,
      t$hvp(x, here$grad),
      c(pair$value, pair$grad[3, 2]),
      seed,
      c(rnorm(1), runif(1), inflation),
      c(residual[2], length(residual), n_steps)
    )
  }
))
