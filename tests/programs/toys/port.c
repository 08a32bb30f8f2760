#include "poisson64.h"

#include <math.h>

static double broken(const double *theta) { return theta[0] * NAN; }
static void jacobian(const double *theta, double *out) {
    for (int n = 0; n < 169 * 64; n++) out[n] = (n / 64 + 1) * theta[n % 64];
}
static void product(const double *theta, const double *v, double *out) {
    for (int k = 0; k < 64; k++) out[k] = theta[k] + v[k];
}
static void sample(const double *start, long n_steps, long seed, double *out) {
    for (int n = 0; n < n_steps * 192; n++) out[n] = start[n % 192] * (seed + n / 192 + 1.0);
}

int main(void) {
    poisson64_port port = {.name = "a \"toy\" \\", .sampler = "ensemble", .walkers = 3, .log_prior = broken,
                           .jac_forward = jacobian, .hvp_log_posterior = product, .sample = sample};
    return poisson64_serve(&port);
}
