// A sampler in C++, which needs no solver. `poisson64 init cpp --sampler` writes it.
//
//     c++ -O2 -std=c++17 -o sampler sampler.cpp && poisson64 check cmd:./sampler
#include <cmath>

#include "poisson64.hpp"

using namespace poisson64;

// YOUR SAMPLER HERE: return the state after each step, without the start. This is MALA.
// poisson64.hpp has the target's other functions. The settings are those of a warm_up, if any.
Rows sample_from(const Target &target, Vector x, long n_steps, Random &random, const Settings &) {
    const double h = 0.02;
    auto [here, slope] = target.value_and_grad(x);
    Vector y(target.dim), noise(target.dim);
    Rows states;
    for (long step = 0; step < n_steps; step++) {
        for (int k = 0; k < target.dim; k++) {
            noise[k] = random.normal();
            y[k] = x[k] + h * (noise[k] + h / 2 * slope[k]);
        }
        const auto [there, new_slope] = target.value_and_grad(y);
        double log_hastings = 0;
        for (int k = 0; k < target.dim; k++) {
            const double back = noise[k] + h / 2 * (slope[k] + new_slope[k]);  // Minus the noise from y to x.
            log_hastings += (noise[k] * noise[k] - back * back) / 2;
        }
        if (std::log(random.uniform()) < there - here + log_hastings) {
            x = y;
            here = there;
            slope = new_slope;
        }
        states.push_back(x);
    }
    return states;
}

int main() {
    Port port;
    port.name = "MALA in C++";
    port.sampler = "metropolis";  // For NUTS or a slice sampler, say "markov".
    port.sample_from = sample_from;
    return serve(port);
}
