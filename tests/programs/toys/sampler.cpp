#include <cmath>

#include "poisson64.hpp"

using namespace poisson64;

int main() {
    Port port;
    port.sampler = "unadjusted";
    port.step_size = 0.5;
    port.warm_up = [](const Target &target, Vector x, Random &) {
        x[0] = target(x);
        return std::pair{x, Settings{{"seed", {1.5, -INFINITY, 3}}, {"inflation", {0.25}}}};
    };
    port.sample_from = [](const Target &t, Vector x, long n_steps, Random &random, const Settings &settings) {
        const auto [value, grad] = t.value_and_grad(x);
        const Vector jacobian = t.ask("jacobian", x), residual = t.ask("residual", x);
        const Vector pair = t.ask("value_and_grad", {x[0], x[1], x[2], NAN, 5, 6});
        if (x[0] < 0) std::gamma_distribution<double>(2)(random);
        return Rows{{value, t.log_prior(x), t.log_likelihood(x)},
                    grad,
                    {t.coarser()(x), t.prior_mean, t.prior_sd},
                    Vector(jacobian.begin() + 3, jacobian.end()),
                    t.ask("hvp", x, grad),
                    {pair[0], pair[1], pair[7]},
                    settings.at("seed"),
                    {random.normal(), random.uniform(), settings.at("inflation")[0]},
                    {residual[1], double(residual.size()), double(n_steps)}};
    };
    return serve(port);
}
