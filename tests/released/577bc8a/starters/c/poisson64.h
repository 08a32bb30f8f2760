/* Answers poisson64's requests with the functions of a port. You need not edit this file.
 * Include it before any other header.
 */
#ifndef POISSON64_H
#define POISSON64_H
#if defined(__STRICT_ANSI__) && !defined(_POSIX_C_SOURCE)
#define _POSIX_C_SOURCE 200809L /* For getline and fdopen under -std=c99. */
#endif

#include <locale.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Whatever is left out is not declared, or not offered. */
typedef struct {
    const char *name, *version, *sampler, *parameterization, *z_order;
    double proposal_sigma;
    int walkers;
    void (*forward)(const double *theta, double *z);
    double (*log_prior)(const double *theta);
    double (*log_likelihood)(const double *theta);
    double (*log_posterior)(const double *theta);
    void (*grad_log_posterior)(const double *theta, double *gradient);
    void (*jac_forward)(const double *theta, double *jacobian); /* 169 rows of 64. */
    void (*hvp_log_posterior)(const double *theta, const double *v, double *product);
    void (*sample)(const double *start, long n_steps, long seed, double *states);
} poisson64_port;

/* The numbers under a key, in a new array. Requests are flat, so they need no JSON library. */
static double *poisson64_numbers(char *line, const char *quoted_key, size_t *count) {
    double *values = (double *)calloc(strlen(line), sizeof(double));
    char *at = strstr(line, quoted_key), *end;
    *count = 0;
    for (at = at ? at + strlen(quoted_key) : NULL; at; at = end) {
        at += strspn(at, ":, []");
        values[*count] = strtod(at, &end);
        if (end == at) break;
        ++*count;
    }
    return values;
}

/* The suite hands a "metropolis" sampler its random numbers. Draw them with the two functions
 * below, which go on with a generator seeded by `seed` where the suite gives none. */
static struct { double *values; size_t count, used; } poisson64_normals, poisson64_uniforms;
static uint64_t poisson64_state;

/* In (0, 1), from Steele, Lea and Flood's SplitMix64. */
static double poisson64_seeded(void) {
    uint64_t x = poisson64_state += 0x9e3779b97f4a7c15u;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9u;
    x = (x ^ x >> 27) * 0x94d049bb133111ebu;
    return (((x ^ x >> 31) >> 12) + 0.5) / 4503599627370496.0;
}

static inline double poisson64_uniform(void) {
    if (poisson64_uniforms.used == poisson64_uniforms.count) return poisson64_seeded();
    return poisson64_uniforms.values[poisson64_uniforms.used++];
}

static inline double poisson64_normal(void) {
    if (poisson64_normals.used < poisson64_normals.count)
        return poisson64_normals.values[poisson64_normals.used++];
    double radius = sqrt(-2 * log(poisson64_seeded()));
    return radius * cos(6.283185307179586 * poisson64_seeded());
}

static long poisson64_integer(const char *line, const char *quoted_key) {
    const char *at = strstr(line, quoted_key);
    return at ? atol(strchr(at, ':') + 1) : 0;
}

static void poisson64_declare(FILE *out, const char *key, const char *text) {
    if (!text) return;
    fprintf(out, ", \"%s\": \"", key);
    for (; *text; text++) {
        int is_special = (unsigned char)*text < ' ' || *text == '"' || *text == '\\';
        fprintf(out, is_special ? "\\u%04x" : "%c", *text);
    }
    fputc('"', out);
}

static void poisson64_greet(FILE *out, const poisson64_port *port) {
    const char *comma = "";
    fputs("{\"id\": 0, \"result\": {\"protocol\": 1, \"ops\": [", out);
#define OFFER(op) if (port->op) fprintf(out, "%s\"" #op "\"", comma), comma = ", "
    OFFER(forward); OFFER(log_prior); OFFER(log_likelihood); OFFER(log_posterior);
    OFFER(grad_log_posterior); OFFER(jac_forward); OFFER(hvp_log_posterior); OFFER(sample);
#undef OFFER
    fputc(']', out);
    poisson64_declare(out, "name", port->name);
    poisson64_declare(out, "version", port->version);
    poisson64_declare(out, "sampler", port->sampler);
    poisson64_declare(out, "parameterization", port->parameterization);
    poisson64_declare(out, "z_order", port->z_order);
    if (port->proposal_sigma) fprintf(out, ", \"proposal_sigma\": %.17g", port->proposal_sigma);
    if (port->walkers) fprintf(out, ", \"walkers\": %d", port->walkers);
    fputs("}}\n", out);
}

static void poisson64_answer(FILE *out, const poisson64_port *port, char *line) {
    size_t width, count;
    double *theta = poisson64_numbers(line, "\"theta\"", &width);
    double *v = poisson64_numbers(line, "\"v\"", &count);
    long n_steps = poisson64_integer(line, "\"n_steps\""), seed = poisson64_integer(line, "\"seed\"");
    double *result = (double *)calloc(n_steps ? n_steps * width : 169 * 64, sizeof(double));
    poisson64_normals.values = poisson64_numbers(line, "\"normals\"", &poisson64_normals.count);
    poisson64_uniforms.values = poisson64_numbers(line, "\"uniforms\"", &poisson64_uniforms.count);
    poisson64_normals.used = poisson64_uniforms.used = 0, poisson64_state = seed;
#define IS(op) strstr(line, "\"" #op "\"")
    if (IS(forward)) count = 169, port->forward(theta, result);
    else if (IS(log_prior)) count = 1, *result = port->log_prior(theta);
    else if (IS(log_likelihood)) count = 1, *result = port->log_likelihood(theta);
    else if (IS(log_posterior)) count = 1, *result = port->log_posterior(theta);
    else if (IS(grad_log_posterior)) count = 64, port->grad_log_posterior(theta, result);
    else if (IS(jac_forward)) count = 169 * 64, port->jac_forward(theta, result);
    else if (IS(hvp_log_posterior)) count = 64, port->hvp_log_posterior(theta, v, result);
    else count = n_steps * width, port->sample(theta, n_steps, seed, result);
#undef IS
    fflush(stdout);
    setlocale(LC_NUMERIC, "C"); /* JSON has no decimal commas. */
    fprintf(out, "{\"id\": %ld, \"result\": ", poisson64_integer(line, "\"id\""));
    int has_rows = n_steps || count == 169 * 64, depth = has_rows + (count > 1);
    for (size_t k = 0; k < count; k++) {
        if (k) fputs(has_rows && k % width == 0 ? "],[" : ",", out);
        fprintf(out, "%.*s%.17g", k ? 0 : depth, "[[", result[k]);
    }
    fprintf(out, "%.*s}\n", depth, "]]");
    free(theta), free(v), free(result), free(poisson64_normals.values), free(poisson64_uniforms.values);
}

static int poisson64_serve(const poisson64_port *port) {
    /* Replies keep the real stdout to themselves. All that the port prints goes to stderr. */
    FILE *out = fdopen(dup(STDOUT_FILENO), "w");
    char *line = NULL;
    size_t room = 0;
    dup2(STDERR_FILENO, STDOUT_FILENO);
    setlocale(LC_NUMERIC, "C");
    fputc('\n', out); /* Ends the line of anything that was printed before. */
    while (getline(&line, &room, stdin) > 0) {
        if (strstr(line, "\"info\"")) poisson64_greet(out, port);
        else poisson64_answer(out, port, line);
        fflush(out);
    }
    free(line);
    return 0;
}
#endif
