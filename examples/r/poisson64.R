# Answers poisson64's requests with the functions of a port. You need not edit this file.
poisson64_serve <- function(info, operations) {
  requests <- file("stdin", "r")
  replies <- getConnection(1) # The real stdout, whatever `sink` does.
  id <- 0
  send <- function(body) {
    cat(sprintf('\n{"id": %.0f, ', id), body, "}\n", sep = "", file = replies)
    flush(replies)
  }

  # The suite's lines are so plain that they need no JSON package.
  values_in <- function(text) scan(text = chartr('[],"}', "     ", text), quiet = TRUE)
  # The numbers under each key. A list of lists becomes a matrix with a column for each.
  fields_in <- function(line) {
    pattern <- '"[^"]*":(?:[^"{}]++|"(?:-?inf|nan)"(?!:))*+'
    fields <- regmatches(line, gregexpr(pattern, line, perl = TRUE))[[1]]
    cut <- regexpr('":', fields, fixed = TRUE)
    values <- lapply(substring(fields, cut + 2, nchar(fields)), function(text) {
      if (!startsWith(text, " [[")) return(values_in(text))
      matrix(values_in(text), ncol = length(gregexpr("[", text, fixed = TRUE)[[1]]) - 1)
    })
    structure(values, names = substring(fields, 2, cut - 1))
  }
  listed <- function(items) paste0("[", paste(items, collapse = ","), "]")
  json <- function(value) {
    if (is.character(value)) {
      paste0('"', gsub("[[:cntrl:]]", " ", gsub('(["\\\\])', "\\\\\\1", value)), '"')
    } else {
      sub("NA", "null", sprintf("%.17g", value), fixed = TRUE)
    }
  }
  by_columns <- function(values) {
    if (!is.matrix(values)) return(listed(json(as.double(values))))
    listed(apply(values, 2, function(column) listed(json(as.double(column)))))
  }
  object <- function(fields) {
    paste0("{", paste(sprintf("%s: %s", json(as.character(names(fields))), fields), collapse = ", "), "}")
  }

  # The density that sample_from is to sample. Each function takes one point, or a matrix with a
  # column for each point. For several points, an answer's last axis runs over them.
  target_of <- function(request, level = 0) {
    ask <- function(name, x, v = NULL) {
      send(c(
        sprintf('"ask": "%s", "level": %d, "x": ', name, level), by_columns(x),
        if (!is.null(v)) c(', "v": ', by_columns(v))
      ))
      line <- readLines(requests, n = 1)
      if (!length(line)) quit()
      if (grepl('"error":', line, fixed = TRUE)) stop("poisson64 answered ", line)
      values_in(substring(line, regexpr('"result":', line, fixed = TRUE) + 9, nchar(line)))
    }
    by_point <- function(values, x) if (is.matrix(x)) matrix(values, ncol = ncol(x)) else values
    list(
      dim = request$dim, prior_mean = request$prior_mean, prior_sd = request$prior_sd,
      value = function(x) ask("value", x), # The log density.
      value_and_grad = function(x) {
        answer <- ask("value_and_grad", x)
        first <- seq_len(NCOL(x))
        list(value = answer[first], grad = by_point(answer[-first], x))
      },
      log_prior = function(x) ask("log_prior", x),
      log_likelihood = function(x) ask("log_likelihood", x),
      forward = function(x) by_point(ask("forward", x), x),
      residual = function(x) by_point(ask("residual", x), x),
      jacobian = function(x) { # A row for each residual.
        answer <- ask("jacobian", x)
        if (!is.matrix(x)) return(matrix(answer, ncol = length(x), byrow = TRUE))
        aperm(array(answer, c(nrow(x), length(answer) / length(x), ncol(x))), c(2, 1, 3))
      },
      hvp = function(x, v) by_point(ask("hvp", x, v), x),
      coarser = function() target_of(request, level + 1)
    )
  }

  # For its exact test, the suite hands a sampler its random numbers. Within that sampler's call,
  # rnorm and runif draw from them, and go on with R's own where the suite gives none.
  with_numbers <- function(request, reply) {
    set.seed(request$seed)
    if (!length(request$normals)) return(reply)
    seeded <- .Random.seed
    used <- c(normals = 0, uniforms = 0)
    draw <- function(kind, n, own) {
      if (length(n) > 1) n <- length(n) # As rnorm reads it.
      given <- request[[kind]][used[[kind]] + seq_len(min(n, length(request[[kind]]) - used[[kind]]))]
      used[[kind]] <<- used[[kind]] + length(given)
      c(given, own(n - length(given)))
    }
    attach(name = "poisson64", warn.conflicts = FALSE, list(
      rnorm = function(n, mean = 0, sd = 1) mean + sd * draw("normals", n, stats::rnorm),
      runif = function(n, min = 0, max = 1) min + (max - min) * draw("uniforms", n, stats::runif)
    ))
    on.exit(detach("poisson64"))
    force(reply) # R evaluates it only now.
    others <- tolower(!identical(seeded, .Random.seed))
    paste0(reply, ', "drawn": ', object(c(lapply(used, json), others = others)))
  }

  result <- function(values, has_rows = FALSE) {
    # A chain or a Jacobian keeps its two axes, so that either may come first.
    if (has_rows && length(dim(values)) == 2) return(by_columns(t(as.matrix(values))))
    # An ensemble's states are dim x walkers x n_steps.
    if (length(values) == 1) json(as.double(values)) else listed(json(as.double(values)))
  }
  chain <- function(states, request) {
    # In so few dimensions, the suite could not always tell the axes apart.
    if (!is.matrix(request$x) && is.matrix(states) && ncol(states) != request$dim) {
      stop("sample_from must return a row for each step, of target$dim numbers")
    }
    result(states, has_rows = !is.matrix(request$x))
  }
  tuned <- function(both) listed(c(result(both[[1]]), object(lapply(both[[2]], by_columns))))

  answer <- function(op, request, settings) {
    if (op == "info") {
      return(object(c(protocol = 1, ops = listed(json(names(operations))), lapply(info, json))))
    }
    f <- operations[[op]]
    switch(op,
      sample = with_numbers(request, result(f(request$theta, request$n_steps, request$seed), TRUE)),
      sample_from = with_numbers(request, chain(
        do.call(f, c(list(target_of(request), request$x, request$n_steps), settings)), request
      )),
      warm_up = with_numbers(request, tuned(f(target_of(request), request$x))),
      hvp_log_posterior = result(f(request$theta, request$v)),
      result(f(request$theta), has_rows = op == "jac_forward")
    )
  }

  while (length(line <- readLines(requests, n = 1))) {
    fields <- fields_in(line)
    cut <- match("settings", names(fields), length(fields)) # They come last, and their names may be any.
    id <- fields$id
    op <- sub('.*?"op": *"(\\w+)".*', "\\1", substring(line, 1, 100), perl = TRUE)
    sink(stderr()) # What the port prints cannot be taken for a reply there.
    reply <- tryCatch(
      paste('"result":', answer(op, fields[1:cut], fields[-(1:cut)])),
      error = function(problem) paste('"error":', json(conditionMessage(problem)))
    )
    sink()
    send(reply)
  }
}
