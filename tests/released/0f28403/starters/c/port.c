/* A port in C (or C++) that speaks JSON lines.
 *
 *     cc -O2 -o port port.c -lm && poisson64 check cmd:./port
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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

/* This reuses L and u from forward(). Take it out of "ops" if your solver has no adjoint. */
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

static void print_list(const double *values, int count) {
    for (int k = 0; k < count; k++) printf("%c%.17g", k ? ',' : '[', values[k]);
    printf("]");
}

/* In (0, 1), from Steele, Lea and Flood's SplitMix64. */
static double uniform(uint64_t *state) {
    uint64_t x = *state += 0x9e3779b97f4a7c15u;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9u;
    x = (x ^ x >> 27) * 0x94d049bb133111ebu;
    return (((x ^ x >> 31) >> 12) + 0.5) / 4503599627370496.0;
}

/* YOUR SAMPLER HERE: print the state after each step, without the start. */
static void sample(double *theta, long n_steps, uint64_t seed) {
    double density = log_posterior(theta), trial[64];
    for (long step = 0; step < n_steps; step++) {
        double log_hastings = 0;
        for (int k = 0; k < 64; k++) {
            double radius = sqrt(-2 * log(uniform(&seed)));
            double xi = WIDTH * radius * cos(6.283185307179586 * uniform(&seed));
            trial[k] = theta[k] * exp(xi);
            log_hastings += xi;
        }
        double trial_density = log_posterior(trial);
        if (log(uniform(&seed)) < trial_density - density + log_hastings) {
            memcpy(theta, trial, sizeof trial);
            density = trial_density;
        }
        printf(step ? "," : "[");
        print_list(theta, 64);
    }
    printf("]");
}

/* Where a key's value begins. Requests are flat, so they need no JSON library. */
static char *value(char *line, const char *quoted_key) {
    char *at = strstr(line, quoted_key) + strlen(quoted_key);
    return at + strspn(at, ": [");
}

int main(void) {
    static char line[8192];
    while (fgets(line, sizeof line, stdin)) {
        double theta[64], out[169];
        if (strstr(line, "\"theta\"")) {
            char *at = value(line, "\"theta\"");
            for (int k = 0; k < 64; k++) theta[k] = strtod(at + (k > 0), &at);
        }
        printf("{\"id\": %ld, \"result\": ", atol(value(line, "\"id\"")));
        if (strstr(line, "\"info\""))
            printf("{\"protocol\": 1, \"name\": \"C starter\", \"proposal_sigma\": %g, \"ops\": "
                   "[\"forward\", \"log_prior\", \"log_likelihood\", \"log_posterior\", "
                   "\"grad_log_posterior\", \"sample\"]}", WIDTH);
        else if (strstr(line, "\"forward\"")) forward(theta, out), print_list(out, 169);
        else if (strstr(line, "\"log_prior\"")) printf("%.17g", log_prior(theta));
        else if (strstr(line, "\"log_likelihood\"")) printf("%.17g", log_likelihood(theta));
        else if (strstr(line, "\"log_posterior\"")) printf("%.17g", log_posterior(theta));
        else if (strstr(line, "\"grad_log_posterior\"")) gradient(theta, out), print_list(out, 64);
        else sample(theta, atol(value(line, "\"n_steps\"")), atol(value(line, "\"seed\"")));
        printf("}\n");
        fflush(stdout); /* Without this the answer stays in the buffer. */
    }
    return 0;
}
