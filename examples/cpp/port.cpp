// A port in C++. `poisson64 init cpp` writes it, with the measurements in z_hat.h.
//
//     c++ -O2 -std=c++17 -o port port.cpp && poisson64 check cmd:./port
#include <array>
#include <cmath>

#include "poisson64.hpp"
#include "z_hat.h"

using poisson64::Rows;
using poisson64::Vector;

constexpr double sigma = 0.05, width = 0.0725, load = 10.0 / (32 * 32);
constexpr int side = 31, size = side * side, reach = side + 1;  // Inner nodes, x fastest.

// Solves A(theta) u = load, by Gaussian elimination within the band.
Vector solve(const Vector &theta, Vector u) {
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

    u.resize(size + reach);
    for (int p = 0; p < size; p++) {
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
    return u;
}

// Calls use(k, p, weight) for the four nodes p around each measurement k.
template <class Use> void for_each_probe(Use use) {
    for (int k = 0; k < 169; k++) {
        const double x = (k / 13 + 1) * 32 / 14.0, y = (k % 13 + 1) * 32 / 14.0;
        for (int i : {int(x), int(x) + 1})
            for (int j : {int(y), int(y) + 1})
                use(k, side * (j - 1) + i - 1, (1 - std::abs(x - i)) * (1 - std::abs(y - j)));
    }
}

Vector measure(const Vector &u) {
    Vector z(169);
    for_each_probe([&](int k, int p, double weight) { z[k] += weight * u[p]; });
    return z;
}

// YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest.
Vector forward(const Vector &theta) { return measure(solve(theta, Vector(size, load))); }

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

// By the adjoint. On an element, six times the matrix is 4 on the diagonal, -1 along an edge and
// -2 across.
Vector grad_log_posterior(const Vector &theta) {
    const Vector u = solve(theta, Vector(size, load)), z = measure(u);
    Vector source(size), gradient(64);
    for_each_probe([&](int k, int p, double w) { source[p] += w * (Z_HAT[k] - z[k]) / (sigma * sigma); });
    const Vector adjoint = solve(theta, source);
    auto at = [](const Vector &v, int x, int y) { return x % 32 && y % 32 ? v[side * (y - 1) + x - 1] : 0; };
    for (int k = 0; k < 64; k++) gradient[k] = -std::log(theta[k]) / (4 * theta[k]);
    for (int e = 0; e < 32 * 32; e++)
        for (int a = 0, x = e % 32, y = e / 32; a < 4; a++)
            for (int b = 0; b < 4; b++)
                gradient[8 * (y / 4) + x / 4] -= std::array{4, -1, -1, -2}[a ^ b] / 6.0 *
                    at(adjoint, x + a % 2, y + a / 2) * at(u, x + b % 2, y + b / 2);
    return gradient;
}

// YOUR SAMPLER HERE: return the state after each step, without the start.
Rows sample(Vector theta, long n_steps, long seed) {
    poisson64::Random random(seed);  // Draw everything from it, so that the suite can count the draws.
    double density = log_posterior(theta);
    Rows states;
    for (long step = 0; step < n_steps; step++) {
        Vector trial = theta;
        double log_hastings = 0;
        for (double &value : trial) {
            const double xi = width * random.normal();
            value *= std::exp(xi);
            log_hastings += xi;
        }
        const double trial_density = log_posterior(trial);
        if (std::log(random.uniform()) < trial_density - density + log_hastings) {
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
    port.sampler = "paper_mh";  // For MALA, pCN, HMC and the like, say "metropolis".
    port.proposal_sigma = width;
    port.forward = forward;
    port.log_prior = log_prior;
    port.log_likelihood = log_likelihood;
    port.log_posterior = log_posterior;
    port.grad_log_posterior = grad_log_posterior;
    port.sample = sample;
    return poisson64::serve(port);
}
