#include "poisson64.h"

static void warm_up(poisson64_target target, double *x) {
    x[0] = poisson64_value(target, x);
    poisson64_set("seed", (double[]){1.5, -INFINITY, 3}, 3);
    poisson64_set("inflation", (double[]){0.25}, 1);
}

static void sample_from(poisson64_target t, double *x, long n_steps, double *states) {
    double (*row)[3] = (double (*)[3])states, both[6] = {x[0], x[1], x[2], NAN, 5, 6};
    size_t count;
    row[0][0] = poisson64_value_and_grad(t, x, row[1]);
    row[0][1] = *poisson64_ask(t, "log_prior", x, 1, NULL, NULL);
    row[0][2] = *poisson64_ask(t, "log_likelihood", x, 1, NULL, NULL);
    row[2][0] = poisson64_value(poisson64_coarser(t), x), row[2][1] = t.prior_mean, row[2][2] = t.prior_sd;
    memcpy(row[3], poisson64_ask(t, "jacobian", x, 1, NULL, NULL) + 3, sizeof *row);
    memcpy(row[4], poisson64_ask(t, "hvp", x, 1, row[1], NULL), sizeof *row);
    const double *pair = poisson64_ask(t, "value_and_grad", both, 2, NULL, NULL);
    row[5][0] = pair[0], row[5][1] = pair[1], row[5][2] = pair[7];
    poisson64_get("seed", row[6], 3);
    row[7][0] = poisson64_normal(), row[7][1] = poisson64_uniform(), poisson64_get("inflation", row[7] + 2, 1);
    row[8][0] = poisson64_ask(t, "residual", x, 1, NULL, &count)[1], row[8][1] = count, row[8][2] = n_steps;
    if (x[0] < 0) poisson64_bits();
}

int main(void) {
    poisson64_port port = {.sampler = "unadjusted", .step_size = 0.5, .sample_from = sample_from, .warm_up = warm_up};
    return poisson64_serve(&port);
}
