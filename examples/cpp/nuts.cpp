// The No-U-Turn sampler with a fixed step, which draws its state from the trajectory by weight.
// It goes in the place of the sampler.cpp that `poisson64 init cpp --sampler` writes.
#include <cmath>
#include <optional>

#include "poisson64.hpp"

using namespace poisson64;

constexpr double step_size = 0.02;
constexpr int deepest = 5;

struct Point {
    Vector x, momentum, slope;
    double density;

    double log_weight() const {
        double sum = density;
        for (double p : momentum) sum -= p * p / 2;
        return sum;
    }
};

// A piece of a trajectory, with its ends in the order of time, and one of its points.
struct Tree {
    Point first, last, chosen;
    double log_weight;

    explicit Tree(const Point &p) : first(p), last(p), chosen(p), log_weight(p.log_weight()) {}
    const Point &end(int direction) const { return direction > 0 ? last : first; }

    bool makes_a_u_turn() const {
        double at_first = 0, at_last = 0;
        for (std::size_t k = 0; k < first.x.size(); k++) {
            at_first += (last.x[k] - first.x[k]) * first.momentum[k];
            at_last += (last.x[k] - first.x[k]) * last.momentum[k];
        }
        return at_first < 0 || at_last < 0;
    }

    void join(const Tree &next, int direction, Random &random) {
        (direction > 0 ? last : first) = next.end(direction);
        log_weight = std::max(log_weight, next.log_weight) + std::log1p(std::exp(-std::abs(log_weight - next.log_weight)));
        if (std::log(random.uniform()) < next.log_weight - log_weight) chosen = next.chosen;
    }
};

Point leapfrog(const Target &target, Point p, double h) {
    for (int k = 0; k < target.dim; k++) p.x[k] += h * (p.momentum[k] += h / 2 * p.slope[k]);
    std::tie(p.density, p.slope) = target.value_and_grad(p.x);
    for (int k = 0; k < target.dim; k++) p.momentum[k] += h / 2 * p.slope[k];
    return p;
}

// The next 2^depth points, or nothing if a trajectory that began among them would have ended there.
std::optional<Tree> build(const Target &target, const Point &from, int direction, int depth, Random &random) {
    if (depth == 0) {
        const Tree leaf(leapfrog(target, from, direction * step_size));
        return std::isfinite(leaf.log_weight) ? std::optional(leaf) : std::nullopt;
    }
    auto tree = build(target, from, direction, depth - 1, random);
    if (!tree) return std::nullopt;
    const auto next = build(target, tree->end(direction), direction, depth - 1, random);
    if (!next) return std::nullopt;
    tree->join(*next, direction, random);
    if (tree->makes_a_u_turn()) return std::nullopt;  // Without this check of subtrees, it is biased.
    return tree;
}

Rows sample_from(const Target &target, Vector x, long n_steps, Random &random, const Settings &) {
    const auto [density, slope] = target.value_and_grad(x);
    Point here{x, Vector(target.dim), slope, density};
    Rows states;
    for (long step = 0; step < n_steps; step++) {
        for (double &p : here.momentum) p = random.normal();
        Tree tree(here);
        for (int depth = 0; depth < deepest; depth++) {
            const int direction = random.uniform() < 0.5 ? -1 : 1;
            const auto next = build(target, tree.end(direction), direction, depth, random);
            if (!next) break;
            tree.join(*next, direction, random);
            if (tree.makes_a_u_turn()) break;
        }
        here = tree.chosen;
        states.push_back(here.x);
    }
    return states;
}

int main() {
    Port port;
    port.name = "NUTS in C++";
    port.sampler = "markov";
    port.sample_from = sample_from;
    return serve(port);
}
