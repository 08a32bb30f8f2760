#include <stdexcept>

#include "poisson64.hpp"

using poisson64::Rows;
using poisson64::Vector;

Rows multiples(const Vector &values, double first, long count) {
    Rows rows(count, values);
    for (long n = 0; n < count; n++)
        for (double &value : rows[n]) value *= first + n;
    return rows;
}

int main() {
    poisson64::Port port;
    port.name = R"(a "toy" \)", port.sampler = "ensemble", port.walkers = 3;
    port.log_prior = [](const Vector &) -> double { throw std::runtime_error("it \"broke\"\n"); };
    port.jac_forward = [](const Vector &theta) { return multiples(theta, 1, 169); };
    port.hvp_log_posterior = [](Vector theta, const Vector &v) {
        for (int k = 0; k < 64; k++) theta[k] += v[k];
        return theta;
    };
    port.sample = [](Vector start, long n_steps, long seed) { return multiples(start, seed + 1.0, n_steps); };
    return poisson64::serve(port);
}
