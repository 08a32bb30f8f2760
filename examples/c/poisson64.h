/* Answers poisson64's requests with the functions of a port. You need not edit this file.
 * Include it before any other header.
 */
#ifndef POISSON64_H
#define POISSON64_H
#if defined(__STRICT_ANSI__) && !defined(_POSIX_C_SOURCE)
#define _POSIX_C_SOURCE 200809L /* For getline and its like under -std=c99. */
#endif

#include <locale.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The density that `sample_from` is to sample. The functions that evaluate it are further down. */
typedef struct {
    int dim;
    double prior_mean, prior_sd;
    int level; /* How many times coarser than the target of the request. */
} poisson64_target;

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
    /* x has target.dim numbers, or so many for each walker. Both may change it. */
    void (*sample_from)(poisson64_target target, double *x, long n_steps, double *states);
    void (*warm_up)(poisson64_target target, double *x);
    double step_size;
} poisson64_port;

/* The request that is being answered. */
static struct {
    FILE *out;
    long id;
    char *settings; /* Those that came with it, as JSON. */
    FILE *tuned;    /* Those that warm_up has set. */
} poisson64_request;

/* The numbers under a key, in a new array. Requests are so plain that they need no JSON library. */
static double *poisson64_numbers(char *line, const char *key, size_t *count) {
    double *values = (double *)malloc((strlen(line) / 2 + 1) * sizeof(double));
    char *at = strstr(line, key), *end;
    *count = 0;
    for (at = at ? at + strlen(key) : NULL; at; at = end) {
        at += strspn(at, ":, []");
        int is_text = *at == '"'; /* "-inf" and "nan" are, but so is the next key. */
        values[*count] = strtod(at + is_text, &end);
        if (end == at + is_text || (is_text && (*end++ != '"' || *end == ':'))) break;
        ++*count;
    }
    return values;
}

/* A list of numbers, or a list of such lists if `width` is not 0. */
static void poisson64_print(FILE *out, const double *values, size_t count, size_t width) {
    setlocale(LC_NUMERIC, "C"); /* JSON has no decimal commas. */
    fputs(width ? "[[" : "[", out);
    for (size_t k = 0; k < count; k++) {
        if (k) fputs(width && k % width == 0 ? "],[" : ",", out);
        fprintf(out, "%.17g", values[k]);
    }
    fputs(width ? "]]" : "]", out);
}

/* ---- Random numbers ----
 * For its exact test, the suite hands a sampler its random numbers. Draw them with
 * poisson64_normal() and poisson64_uniform(), which go on with a seeded generator where the suite
 * gives none. */
static struct { double *values; size_t count, used; } poisson64_normals, poisson64_uniforms;
static uint64_t poisson64_state;
static int poisson64_drew_others;

/* Seed any generator of your own with this. The suite then knows that it has not seen every draw.
 * It is Steele, Lea and Flood's SplitMix64. */
static uint64_t poisson64_bits(void) {
    uint64_t x = poisson64_state += 0x9e3779b97f4a7c15u;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9u;
    x = (x ^ x >> 27) * 0x94d049bb133111ebu;
    poisson64_drew_others = 1;
    return x ^ x >> 31;
}

/* In (0, 1). */
static double poisson64_seeded(void) { return ((poisson64_bits() >> 12) + 0.5) / 4503599627370496.0; }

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

/* ---- The target ----
 * Evaluates any of its functions, such as "residual" or "jacobian", at n points that lie one after
 * another in x. Only "hvp" needs v. The answer's numbers come row by row, and last until the next
 * question; "value_and_grad" has all values first. `count`, unless it is NULL, gets their number. */
static inline const double *poisson64_ask(poisson64_target target, const char *name, const double *x,
                                          size_t n, const double *v, size_t *count) {
    static char *line;
    static double *answer;
    static size_t room, unwanted;
    FILE *out = poisson64_request.out;
    fprintf(out, "{\"id\": %ld, \"ask\": \"%s\", \"x\": ", poisson64_request.id, name);
    poisson64_print(out, x, n * target.dim, n == 1 ? 0 : target.dim);
    if (v) fputs(", \"v\": ", out), poisson64_print(out, v, n * target.dim, n == 1 ? 0 : target.dim);
    if (target.level) fprintf(out, ", \"level\": %d", target.level);
    fputs("}\n", out);
    fflush(out);
    /* After an error the sampler must not go on. The suite knows why, and starts the program again. */
    if (getline(&line, &room, stdin) < 0 || strstr(line, "\"error\":")) exit(0);
    free(answer);
    return answer = poisson64_numbers(line, "\"result\"", count ? count : &unwanted);
}

/* The log density. */
static inline double poisson64_value(poisson64_target target, const double *x) {
    return *poisson64_ask(target, "value", x, 1, NULL, NULL);
}

static inline double poisson64_value_and_grad(poisson64_target target, const double *x, double *gradient) {
    const double *answer = poisson64_ask(target, "value_and_grad", x, 1, NULL, NULL);
    memcpy(gradient, answer + 1, target.dim * sizeof *gradient);
    return answer[0];
}

static inline poisson64_target poisson64_coarser(poisson64_target target) {
    target.level++;
    return target;
}

/* ---- Settings ----
 * In warm_up, keep n numbers under a name. */
static inline void poisson64_set(const char *name, const double *values, size_t n) {
    FILE *out = poisson64_request.tuned;
    if (!out) fputs("poisson64_set is only for warm_up.\n", stderr), exit(1);
    fprintf(out, "%s\"%s\": ", ftell(out) ? ", " : "", name);
    poisson64_print(out, values, n, 0);
}

/* In sample_from, read up to n of them back. If there is no such setting, `values` stays as it is. */
static inline void poisson64_get(const char *name, double *values, size_t n) {
    char key[256];
    size_t count;
    if (!poisson64_request.settings) return;
    snprintf(key, sizeof key, "\"%s\":", name);
    double *found = poisson64_numbers(poisson64_request.settings, key, &count);
    memcpy(values, found, (count < n ? count : n) * sizeof *values);
    free(found);
}

/* ---- Requests ---- */
static long poisson64_integer(const char *line, const char *quoted_key) {
    const char *at = strstr(line, quoted_key);
    return at ? atol(strchr(at, ':') + 1) : 0;
}

static double poisson64_real(const char *line, const char *quoted_key) {
    const char *at = strstr(line, quoted_key);
    return at ? atof(strchr(at, ':') + 1) : 0;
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
    OFFER(sample_from); OFFER(warm_up);
#undef OFFER
    fputc(']', out);
    poisson64_declare(out, "name", port->name);
    poisson64_declare(out, "version", port->version);
    poisson64_declare(out, "sampler", port->sampler);
    poisson64_declare(out, "parameterization", port->parameterization);
    poisson64_declare(out, "z_order", port->z_order);
    if (port->proposal_sigma) fprintf(out, ", \"proposal_sigma\": %.17g", port->proposal_sigma);
    if (port->step_size) fprintf(out, ", \"step_size\": %.17g", port->step_size);
    if (port->walkers) fprintf(out, ", \"walkers\": %d", port->walkers);
    fputs("}}\n", out);
}

static void poisson64_answer(FILE *out, const poisson64_port *port, char *line) {
    /* The settings come last, and are cut off, since their names may be any. */
    char *settings = strstr(line, "\"settings\":"), *tuned = NULL;
    if (settings) *settings++ = '\0';
    poisson64_target target = {(int)poisson64_integer(line, "\"dim\""), poisson64_real(line, "\"prior_mean\""),
                               poisson64_real(line, "\"prior_sd\""), 0};
    size_t width, count, tuned_size;
    double *x = poisson64_numbers(line, target.dim ? "\"x\"" : "\"theta\"", &width);
    double *v = poisson64_numbers(line, "\"v\"", &count);
    long n_steps = poisson64_integer(line, "\"n_steps\""), seed = poisson64_integer(line, "\"seed\"");
    double *result = (double *)calloc(n_steps ? n_steps * width : 169 * 64, sizeof(double));
    poisson64_normals.values = poisson64_numbers(line, "\"normals\"", &poisson64_normals.count);
    poisson64_uniforms.values = poisson64_numbers(line, "\"uniforms\"", &poisson64_uniforms.count);
    poisson64_normals.used = poisson64_uniforms.used = poisson64_drew_others = 0, poisson64_state = seed;
    poisson64_request.out = out, poisson64_request.settings = settings;
    poisson64_request.id = poisson64_integer(line, "\"id\"");
#define IS(op) strstr(line, "\"" #op "\"")
    if (IS(forward)) count = 169, port->forward(x, result);
    else if (IS(log_prior)) count = 1, *result = port->log_prior(x);
    else if (IS(log_likelihood)) count = 1, *result = port->log_likelihood(x);
    else if (IS(log_posterior)) count = 1, *result = port->log_posterior(x);
    else if (IS(grad_log_posterior)) count = 64, port->grad_log_posterior(x, result);
    else if (IS(jac_forward)) count = 169 * 64, port->jac_forward(x, result);
    else if (IS(hvp_log_posterior)) count = 64, port->hvp_log_posterior(x, v, result);
    else if (IS(sample)) count = n_steps * width, port->sample(x, n_steps, seed, result);
    else if (IS(sample_from)) count = n_steps * width, port->sample_from(target, x, n_steps, result);
    else {
        poisson64_request.tuned = open_memstream(&tuned, &tuned_size);
        port->warm_up(target, x);
        fclose(poisson64_request.tuned), poisson64_request.tuned = NULL;
    }
#undef IS
    fflush(stdout);
    setlocale(LC_NUMERIC, "C");
    fprintf(out, "{\"id\": %ld, \"result\": ", poisson64_request.id);
    if (tuned) fputc('[', out), poisson64_print(out, x, width, 0), fprintf(out, ", {%s}]", tuned);
    else if (count == 1) fprintf(out, "%.17g", *result);
    else poisson64_print(out, result, count, n_steps || count == 169 * 64 ? width : 0);
    if (poisson64_normals.count)
        fprintf(out, ", \"drawn\": {\"normals\": %zu, \"uniforms\": %zu, \"others\": %s}",
                poisson64_normals.used, poisson64_uniforms.used, poisson64_drew_others ? "true" : "false");
    fputs("}\n", out);
    free(x), free(v), free(result), free(tuned);
    free(poisson64_normals.values), free(poisson64_uniforms.values);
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
        if (!poisson64_integer(line, "\"id\"")) poisson64_greet(out, port);
        else poisson64_answer(out, port, line);
        fflush(out);
    }
    free(line);
    return 0;
}
#endif
