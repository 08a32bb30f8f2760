// A port in C++. `poisson64 init cpp` writes it, with the measurements in z_hat.h.
//
//     c++ -O2 -std=c++17 -o port port.cpp && poisson64 check cmd:./port
#include <array>
#include <cmath>
#include <random>

#include "poisson64.hpp"
#include "z_hat.h"

using poisson64::Rows;
using poisson64::Vector;

constexpr double sigma = 0.05, width = 0.0725;
constexpr int side = 31, size = side * side, reach = side + 1;  // Inner nodes, x fastest.

// YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest.
Vector forward(const Vector &theta) {
    // band[p][d] couples the nodes p and p + d. The spare rows save tests at the end.
    std::vector<std::array<double, reach + 1>> band(size + reach);
    auto on_element = [&](int x, int y) { return theta[8 * (y / 4) + x / 4]; };
    for (int p = 0; p < size; p++) {
        const int x = p % side, y = p / side;
        const double sw = on_element(x, y), se = on_element(x + 1, y);
        const double nw = on_element(x, y + 1), ne = on_element(x + 1, y + 1);
        band[p][0] = 2 * (sw + se + nw + ne) / 3;
        if (x < side - 1) band[p][1] = -(se + ne) / 6;
        if (y == side - 1) continue;
        if (x > 0) band[p][side - 1] = -nw / 3;
        band[p][side] = -(nw + ne) / 6;
        if (x < side - 1) band[p][side + 1] = -ne / 3;
    }

    Vector u(size + reach, 10.0 / (32 * 32));
    for (int p = 0; p < size; p++) {  // Gaussian elimination within the band.
        const auto row = band[p];
        for (int d = 1; d <= reach; d++) {
            const double factor = row[d] / row[0];
            for (int r = d; r <= reach; r++) band[p + d][r - d] -= factor * row[r];
            u[p + d] -= factor * u[p];
        }
    }
    for (int p = size - 1; p >= 0; p--) {
        for (int d = 1; d <= reach; d++) u[p] -= band[p][d] * u[p + d];
        u[p] /= band[p][0];
    }

    Vector z(169);
    for (int k = 0; k < 169; k++) {
        const double x = (k / 13 + 1) * 32 / 14.0, y = (k % 13 + 1) * 32 / 14.0;
        for (int i : {int(x), int(x) + 1})
            for (int j : {int(y), int(y) + 1})
                z[k] += (1 - std::abs(x - i)) * (1 - std::abs(y - j)) * u[side * (j - 1) + i - 1];
    }
    return z;
}

double log_prior(const Vector &theta) {
    double sum = 0;
    for (double value : theta) sum -= std::pow(std::log(value), 2) / 8;
    return sum;
}

double log_likelihood(const Vector &theta) {
    const Vector z = forward(theta);
    double sum = 0;
    for (int k = 0; k < 169; k++) sum -= std::pow((z[k] - Z_HAT[k]) / sigma, 2) / 2;
    return sum;
}

double log_posterior(const Vector &theta) { return log_prior(theta) + log_likelihood(theta); }

// YOUR SAMPLER HERE: return the state after each step, without the start.
Rows sample(Vector theta, long n_steps, long seed) {
    std::mt19937_64 rng(seed);
    std::normal_distribution<double> normal(0, width);
    std::uniform_real_distribution<double> uniform(0, 1);
    double density = log_posterior(theta);
    Rows states;
    for (long step = 0; step < n_steps; step++) {
        Vector trial = theta;
        double log_hastings = 0;
        for (double &value : trial) {
            const double xi = normal(rng);
            value *= std::exp(xi);
            log_hastings += xi;
        }
        const double trial_density = log_posterior(trial);
        if (std::log(uniform(rng)) < trial_density - density + log_hastings) {
            theta = trial;
            density = trial_density;
        }
        states.push_back(theta);
    }
    return states;
}

int main() {
    poisson64::Port port;  // Delete the lines for what your port lacks.
    port.name = "C++ starter";
    port.sampler = "paper_mh";  // Any other sampler than the paper's is "markov" or "adaptive".
    port.proposal_sigma = width;
    port.forward = forward;
    port.log_prior = log_prior;
    port.log_likelihood = log_likelihood;
    port.log_posterior = log_posterior;
    port.sample = sample;
    return poisson64::serve(port);
}
