// Answers poisson64's requests with the functions of a port. You need not edit this file.
#pragma once

#include <unistd.h>

#include <cstdio>
#include <cstring>
#include <functional>
#include <iomanip>
#include <iostream>
#include <map>
#include <random>
#include <sstream>
#include <string>
#include <vector>

namespace poisson64 {

using Vector = std::vector<double>;
using Rows = std::vector<Vector>;

// Whatever is left empty is not declared, or not offered. An exception fails one check.
struct Port {
    std::string name, version, sampler, parameterization, z_order;
    double proposal_sigma = 0;
    int walkers = 0;  // An ensemble's start, and each of its states, has 64 values for each.
    std::function<Vector(const Vector &theta)> forward, grad_log_posterior;
    std::function<double(const Vector &theta)> log_prior, log_likelihood, log_posterior;
    std::function<Rows(const Vector &theta)> jac_forward;
    std::function<Vector(const Vector &theta, const Vector &v)> hvp_log_posterior;
    std::function<Rows(Vector start, long n_steps, long seed)> sample;
};

// The suite hands a "metropolis" sampler its random numbers. Draw them from a Random, which goes
// on with a generator of its own where the suite gives none.
class Random {
  public:
    static inline Vector normals, uniforms;  // Those of the request that is being answered.
    explicit Random(long seed) : engine(seed) {}
    double normal() { return n < normals.size() ? normals[n++] : own_normal(engine); }
    double uniform() { return u < uniforms.size() ? uniforms[u++] : own_uniform(engine); }

  private:
    std::size_t n = 0, u = 0;
    std::mt19937_64 engine;
    std::normal_distribution<double> own_normal;
    std::uniform_real_distribution<double> own_uniform;
};

namespace detail {

// Requests are flat, so they need no JSON library.
struct Request {
    std::string op;
    std::map<std::string, Vector> numbers;

    explicit Request(std::string line) {
        for (char &c : line)
            if (std::strchr("{}[]:,", c)) c = ' ';
        std::istringstream in(line);
        in.imbue(std::locale::classic());
        for (std::string key; in >> std::quoted(key); in.clear()) {
            if (key == "op") in >> std::quoted(op);
            for (double value; in >> value;) numbers[key].push_back(value);
        }
    }
    long integer(const char *key) const { return static_cast<long>(numbers.at(key).at(0)); }
};

inline void put(std::ostream &out, double value) { out << value; }

inline void put(std::ostream &out, std::string text) {
    for (char &c : text)
        if (c >= 0 && c < ' ') c = ' ';
    out << std::quoted(text);
}

template <class T> void put(std::ostream &out, const std::vector<T> &values) {
    out << '[';
    for (std::size_t k = 0; k < values.size(); k++) put(out << (k ? "," : ""), values[k]);
    out << ']';
}

using Answer = std::function<void(const Request &, std::ostream &)>;

inline std::map<std::string, Answer> answers(const Port &port) {
    std::map<std::string, Answer> table;
    auto offer = [&](const char *op, auto function) {
        if (function)
            table[op] = [=](auto &in, auto &out) { put(out, function(in.numbers.at("theta"))); };
    };
    offer("forward", port.forward);
    offer("log_prior", port.log_prior);
    offer("log_likelihood", port.log_likelihood);
    offer("log_posterior", port.log_posterior);
    offer("grad_log_posterior", port.grad_log_posterior);
    offer("jac_forward", port.jac_forward);
    if (port.hvp_log_posterior)
        table["hvp_log_posterior"] = [&](auto &in, auto &out) {
            put(out, port.hvp_log_posterior(in.numbers.at("theta"), in.numbers.at("v")));
        };
    if (port.sample)
        table["sample"] = [&](auto &in, auto &out) {
            put(out, port.sample(in.numbers.at("theta"), in.integer("n_steps"), in.integer("seed")));
        };
    return table;
}

inline void greet(std::ostream &out, const Port &port) {
    std::vector<std::string> ops;
    for (const auto &entry : answers(port)) ops.push_back(entry.first);
    put(out << R"({"protocol": 1, "ops": )", ops);
    auto declare = [&](const char *key, auto value) {
        if (value != decltype(value){}) put(out << ", \"" << key << "\": ", value);
    };
    declare("name", port.name);
    declare("version", port.version);
    declare("sampler", port.sampler);
    declare("parameterization", port.parameterization);
    declare("z_order", port.z_order);
    declare("proposal_sigma", port.proposal_sigma);
    declare("walkers", port.walkers);
    out << '}';
}

}  // namespace detail

inline int serve(const Port &port) {
    // Replies keep the real stdout to themselves. All that the port prints goes to stderr.
    std::FILE *replies = fdopen(dup(STDOUT_FILENO), "w");
    dup2(STDERR_FILENO, STDOUT_FILENO);
    const auto answers = detail::answers(port);
    for (std::string line; std::getline(std::cin, line);) {
        detail::Request request(line);
        Random::normals = request.numbers["normals"], Random::uniforms = request.numbers["uniforms"];
        std::ostringstream body;
        body.imbue(std::locale::classic());  // JSON has no decimal commas.
        body.precision(17);
        const char *key = "result";
        try {
            if (request.op == "info") detail::greet(body, port);
            else answers.at(request.op)(request, body);
        } catch (const std::exception &error) {
            key = "error";
            detail::put(body, std::string(error.what()));
        }
        std::cout.flush();
        std::fflush(stdout);
        std::fprintf(replies, "\n{\"id\": %ld, \"%s\": %s}\n", request.integer("id"), key, body.str().c_str());
        std::fflush(replies);
    }
    return 0;
}

}  // namespace poisson64
