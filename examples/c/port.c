/* A port in C. `poisson64 init c` writes it, with the measurements in z_hat.h.
 *
 *     cc -O2 -o port port.c -lm && poisson64 check cmd:./port
 */
#include "poisson64.h"

#include <math.h>

#include "z_hat.h"

enum { N = 31 * 31, BAND = 32 }; /* Inner nodes, x fastest. Boundary nodes get the number N. */
static const double SIGMA = 0.05, WIDTH = 0.0725;
static const double LOCAL[4][4] = {{4, -1, -1, -2}, {-1, 4, -2, -1}, {-1, -2, 4, -1}, {-2, -1, -1, 4}};
static double L[N][BAND + 1], u[N + 1]; /* L[j][d] is the entry in column j and row j + d. */

static int node(int i, int j) { return i % 32 && j % 32 ? 31 * (j - 1) + i - 1 : N; }
static int corner(int element, int a) { return node(element % 32 + a % 2, element / 32 + a / 2); }
static int cell(int element) { return 8 * (element / 128) + element % 32 / 4; }

/* The node at corner a of the element around measurement k, and its weight there. */
static int probe(int k, int a, double *weight) {
    double x = (k / 13 + 1) * 32 / 14.0, y = (k % 13 + 1) * 32 / 14.0;
    int i = (int)x + a % 2, j = (int)y + a / 2;
    *weight = (1 - fabs(x - i)) * (1 - fabs(y - j));
    return node(i, j);
}

static void substitute(double *x) {
    for (int j = 0; j < N; j++) {
        x[j] /= L[j][0];
        for (int d = 1; d <= BAND && j + d < N; d++) x[j + d] -= L[j][d] * x[j];
    }
    for (int j = N - 1; j >= 0; j--) {
        for (int d = 1; d <= BAND && j + d < N; d++) x[j] -= L[j][d] * x[j + d];
        x[j] /= L[j][0];
    }
    x[N] = 0;
}

/* YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest. */
static void forward(const double *theta, double *z) {
    memset(L, 0, sizeof L);
    for (int e = 0; e < 32 * 32; e++)
        for (int a = 0; a < 4; a++)
            for (int b = 0; b <= a; b++) {
                int i = corner(e, a), j = corner(e, b);
                if (i < N && j < N) L[j][i - j] += theta[cell(e)] * LOCAL[a][b] / 6;
            }
    for (int j = 0; j < N; j++) {
        double root = sqrt(L[j][0]), column[BAND + 1];
        for (int d = 0; d <= BAND; d++) column[d] = L[j][d] /= root;
        for (int d = 1; d <= BAND && j + d < N; d++)
            for (int r = d; r <= BAND; r++) L[j + d][r - d] -= column[r] * column[d];
        u[j] = 10.0 / (32 * 32);
    }
    substitute(u);
    for (int k = 0; k < 169; k++) {
        z[k] = 0;
        for (int a = 0; a < 4; a++) {
            double weight, value = u[probe(k, a, &weight)];
            z[k] += weight * value;
        }
    }
}

static double log_prior(const double *theta) {
    double sum = 0;
    for (int k = 0; k < 64; k++) sum -= log(theta[k]) * log(theta[k]) / 8;
    return sum;
}

static double log_likelihood(const double *theta) {
    double z[169], sum = 0;
    forward(theta, z);
    for (int k = 0; k < 169; k++) sum -= (z[k] - Z_HAT[k]) * (z[k] - Z_HAT[k]);
    return sum / (2 * SIGMA * SIGMA);
}

static double log_posterior(const double *theta) { return log_prior(theta) + log_likelihood(theta); }

/* This reuses L and u from forward(). Take it out of main() if your solver has no adjoint. */
static void gradient(const double *theta, double *g) {
    double z[169], adjoint[N + 1] = {0}, weight;
    forward(theta, z);
    for (int n = 0; n < 4 * 169; n++) {
        int at = probe(n / 4, n % 4, &weight);
        adjoint[at] += weight * (Z_HAT[n / 4] - z[n / 4]) / (SIGMA * SIGMA);
    }
    substitute(adjoint);
    for (int k = 0; k < 64; k++) g[k] = -log(theta[k]) / (4 * theta[k]);
    for (int e = 0; e < 32 * 32; e++)
        for (int n = 0; n < 16; n++)
            g[cell(e)] -= adjoint[corner(e, n / 4)] * LOCAL[n / 4][n % 4] / 6 * u[corner(e, n % 4)];
}

/* YOUR SAMPLER HERE: write the state after each step, without the start, as rows of 64. */
static void sample(const double *start, long n_steps, long seed, double *states) {
    (void)seed; /* The functions below have it. Seed a generator of your own with poisson64_bits(). */
    const double *theta = start;
    double density = log_posterior(theta), trial[64];
    for (long step = 0; step < n_steps; step++) {
        double log_hastings = 0;
        for (int k = 0; k < 64; k++) {
            double xi = WIDTH * poisson64_normal();
            trial[k] = theta[k] * exp(xi);
            log_hastings += xi;
        }
        double trial_density = log_posterior(trial);
        if (log(poisson64_uniform()) < trial_density - density + log_hastings) {
            theta = trial;
            density = trial_density;
        }
        theta = memcpy(states + 64 * step, theta, sizeof trial);
    }
}

int main(void) {
    /* Delete what your port lacks. For MALA, pCN, HMC and the like, say "metropolis". */
    poisson64_port port = {
        .name = "C starter",
        .sampler = "paper_mh",
        .proposal_sigma = WIDTH,
        .forward = forward,
        .log_prior = log_prior,
        .log_likelihood = log_likelihood,
        .log_posterior = log_posterior,
        .grad_log_posterior = gradient,
        .sample = sample,
    };
    return poisson64_serve(&port);
}
