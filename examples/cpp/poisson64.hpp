// Answers poisson64's requests with the functions of a port. You need not edit this file.
#pragma once

#include <unistd.h>

#include <algorithm>
#include <clocale>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <iomanip>
#include <iostream>
#include <map>
#include <random>
#include <sstream>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace poisson64 {

using Vector = std::vector<double>;
using Rows = std::vector<Vector>;
using Settings = std::map<std::string, Vector>;  // What warm_up has tuned, by name.

// The density that `sample_from` is to sample.
struct Target {
    int dim = 0;
    double prior_mean = 0, prior_sd = 0;
    int level = 0;  // How many times coarser than the target of the request.

    double operator()(const Vector &x) const { return ask("value", x)[0]; }  // The log density.
    std::pair<double, Vector> value_and_grad(const Vector &x) const {
        const Vector answer = ask("value_and_grad", x);
        return {answer[0], Vector(answer.begin() + 1, answer.end())};
    }
    double log_prior(const Vector &x) const { return ask("log_prior", x)[0]; }
    double log_likelihood(const Vector &x) const { return ask("log_likelihood", x)[0]; }
    Target coarser() const { return {dim, prior_mean, prior_sd, level + 1}; }

    // Any function, such as "residual" or "jacobian", at one point or at several that lie one after
    // another in x. Only "hvp" needs v. The answer's numbers come row by row, and "value_and_grad"
    // has all values first. If the suite refuses, it throws: let that end your function.
    Vector ask(const std::string &name, const Vector &x, const Vector &v = {}) const;
};

// For its exact test, the suite hands a sampler its random numbers. Draw them from a Random, which
// goes on with a generator of its own where the suite gives none.
class Random {
  public:
    explicit Random(long seed) : engine(seed) {}
    double normal() { return n < normals.values.size() ? normals.take(n) : own_normal(*this); }
    double uniform() { return u < uniforms.values.size() ? uniforms.take(u) : own_uniform(*this); }

    // Hand it to any other distribution, or seed your own generator with random(). The suite then
    // knows that it has not seen every draw.
    using result_type = std::mt19937_64::result_type;
    static constexpr result_type min() { return std::mt19937_64::min(); }
    static constexpr result_type max() { return std::mt19937_64::max(); }
    result_type operator()() { return drew_others = true, engine(); }

    // Those of the request that is being answered.
    struct List {
        Vector values;
        std::size_t used;
        double take(std::size_t &next) { return used = std::max(used, next + 1), values[next++]; }
    };
    static inline List normals, uniforms;
    static inline bool drew_others;

  private:
    std::size_t n = 0, u = 0;
    std::mt19937_64 engine;
    std::normal_distribution<double> own_normal;
    std::uniform_real_distribution<double> own_uniform;
};

// Whatever is left empty is not declared, or not offered. An exception fails one check.
struct Port {
    std::string name, version, sampler, parameterization, z_order;
    double proposal_sigma = 0;
    int walkers = 0;  // An ensemble's start, and each of its states, has a point for each in turn.
    std::function<Vector(const Vector &theta)> forward, grad_log_posterior;
    std::function<double(const Vector &theta)> log_prior, log_likelihood, log_posterior;
    std::function<Rows(const Vector &theta)> jac_forward;
    std::function<Vector(const Vector &theta, const Vector &v)> hvp_log_posterior;
    std::function<Rows(Vector start, long n_steps, long seed)> sample;
    std::function<Rows(const Target &, Vector x, long n_steps, Random &, const Settings &)> sample_from;
    std::function<std::pair<Vector, Settings>(const Target &, Vector x, Random &)> warm_up;
    double step_size = 0;
};

namespace detail {

inline std::FILE *replies;
inline long request_id;

// Empty at the end of the input. std::cin would read it letter by letter.
inline std::string next_line() {
    static char *line;
    static std::size_t room;
    const ssize_t length = getline(&line, &room, stdin);
    return length > 0 ? std::string(line, length) : "";
}

// A line from the suite. Those are so plain that they need no JSON library.
struct Request {
    std::string op;
    std::map<std::string, Vector> numbers;
    Settings settings;

    explicit Request(const std::string &line) {
        std::setlocale(LC_NUMERIC, "C");  // JSON has no decimal commas.
        auto *table = &numbers;
        Vector *values = nullptr;
        std::string key;
        for (const char *at = line.c_str(); *(at += std::strspn(at, "{}[]:, \r\n"));) {
            char *end;
            if (*at != '"') {
                const double value = std::strtod(at, &end);
                if (end == at || !values) throw std::runtime_error("a line has no number at: " + std::string(at));
                values->push_back(value);
                at = end;
                continue;
            }
            const std::string text(at + 1, std::strcspn(at + 1, "\""));
            at += text.size() + 2;
            if (*at != ':' && key == "op" && table == &numbers) op = text;
            else if (*at != ':') values->push_back(std::atof(text.c_str()));  // "-inf" or "nan".
            else if (text == "settings" && table == &numbers) table = &settings;  // They come last.
            else values = &(*table)[key = text];
        }
    }
    long integer(const char *key) const { return static_cast<long>(numbers.at(key).at(0)); }
    Target target() const {
        return {int(integer("dim")), numbers.at("prior_mean").at(0), numbers.at("prior_sd").at(0)};
    }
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

inline void put(std::ostream &out, const Settings &settings) {
    const char *comma = "";
    out << '{';
    for (const auto &[name, values] : settings) {
        put(out << std::exchange(comma, ","), name);
        put(out << ':', values);
    }
    out << '}';
}

// What follows the id in a line to the suite.
struct Body : std::ostringstream {
    Body() { imbue(std::locale::classic()), precision(17); }
    void send() const {
        std::fprintf(replies, "{\"id\": %ld, %s}\n", request_id, str().c_str());
        std::fflush(replies);
    }
};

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
    if (port.sample_from)
        table["sample_from"] = [&](auto &in, auto &out) {
            Random random(in.integer("seed"));
            put(out, port.sample_from(in.target(), in.numbers.at("x"), in.integer("n_steps"), random, in.settings));
        };
    if (port.warm_up)
        table["warm_up"] = [&](auto &in, auto &out) {
            Random random(in.integer("seed"));
            const auto [x, settings] = port.warm_up(in.target(), in.numbers.at("x"), random);
            put(out << '[', x);
            put(out << ',', settings);
            out << ']';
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
    declare("step_size", port.step_size);
    declare("walkers", port.walkers);
    out << '}';
}

}  // namespace detail

inline Vector Target::ask(const std::string &name, const Vector &x, const Vector &v) const {
    detail::Body body;
    auto put_points = [&](const char *key, const Vector &values) {
        body << ", \"" << key << "\": ";
        if (values.size() == std::size_t(dim) || values.size() % dim) return detail::put(body, values);
        Rows points;
        for (auto at = values.begin(); at != values.end(); at += dim) points.emplace_back(at, at + dim);
        detail::put(body, points);
    };
    detail::put(body << "\"ask\": ", name);
    put_points("x", x);
    if (!v.empty()) put_points("v", v);
    if (level) body << ", \"level\": " << level;
    body.send();
    const std::string line = detail::next_line();
    if (line.empty()) std::exit(0);
    if (line.find("\"error\":") != line.npos) throw std::runtime_error("poisson64 answered " + line);
    return detail::Request(line).numbers.at("result");
}

inline int serve(const Port &port) {
    // Replies keep the real stdout to themselves. All that the port prints goes to stderr.
    detail::replies = fdopen(dup(STDOUT_FILENO), "w");
    dup2(STDERR_FILENO, STDOUT_FILENO);
    std::fputc('\n', detail::replies);  // Ends the line of anything that was printed before.
    const auto answers = detail::answers(port);
    for (std::string line; !(line = detail::next_line()).empty();) {
        detail::Request request(line);
        detail::request_id = request.integer("id");
        Random::normals = {request.numbers["normals"], 0};
        Random::uniforms = {request.numbers["uniforms"], 0};
        Random::drew_others = false;
        detail::Body body;
        try {
            body << "\"result\": ";
            if (request.op == "info") detail::greet(body, port);
            else answers.at(request.op)(request, body);
            if (!Random::normals.values.empty())
                body << R"(, "drawn": {"normals": )" << Random::normals.used << R"(, "uniforms": )"
                     << Random::uniforms.used << R"(, "others": )" << std::boolalpha << Random::drew_others << '}';
        } catch (const std::exception &error) {
            body.str("");
            detail::put(body << "\"error\": ", std::string(error.what()));
        }
        std::cout.flush();
        std::fflush(stdout);
        body.send();
    }
    return 0;
}

}  // namespace poisson64
