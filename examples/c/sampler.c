/* A sampler in C, which needs no solver. `poisson64 init c --sampler` writes it.
 *
 *     cc -O2 -o sampler sampler.c -lm && poisson64 check cmd:./sampler
 */
#include "poisson64.h"

/* YOUR SAMPLER HERE: write the state after each step, without the start, as rows of target.dim.
 * This is MALA. poisson64.h has the target's other functions, and those for warm_up's settings. */
static void sample_from(poisson64_target target, double *x, long n_steps, double *states) {
    const int dim = target.dim;
    const double h = 0.02;
    double y[dim], noise[dim], slope[dim], new_slope[dim];
    double here = poisson64_value_and_grad(target, x, slope);
    for (long step = 0; step < n_steps; step++) {
        for (int k = 0; k < dim; k++) {
            noise[k] = poisson64_normal();
            y[k] = x[k] + h * (noise[k] + h / 2 * slope[k]);
        }
        double there = poisson64_value_and_grad(target, y, new_slope), log_hastings = 0;
        for (int k = 0; k < dim; k++) {
            double back = noise[k] + h / 2 * (slope[k] + new_slope[k]); /* Minus the noise from y to x. */
            log_hastings += (noise[k] * noise[k] - back * back) / 2;
        }
        if (log(poisson64_uniform()) < there - here + log_hastings) {
            here = there;
            memcpy(x, y, sizeof y);
            memcpy(slope, new_slope, sizeof slope);
        }
        memcpy(states + step * dim, x, sizeof y);
    }
}

int main(void) {
    /* For NUTS or a slice sampler, say "markov". */
    poisson64_port port = {.name = "MALA in C", .sampler = "metropolis", .sample_from = sample_from};
    return poisson64_serve(&port);
}
