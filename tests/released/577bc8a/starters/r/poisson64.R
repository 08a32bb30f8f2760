# Answers poisson64's requests with the functions of a port. You need not edit this file.
poisson64_serve <- function(info, operations) {
  # The numbers under a key. Requests are flat, so they need no JSON package.
  numbers <- function(line, key) {
    text <- regmatches(line, regexpr(sprintf('(?<="%s":)[^"}]*', key), line, perl = TRUE))
    scan(text = chartr("[],", "   ", text), quiet = TRUE)
  }
  # The suite hands a "metropolis" sampler its random numbers. Within that sampler's call, rnorm
  # and runif draw from them, and go on with R's own where the suite gives none.
  with_numbers <- function(line, chain) {
    lists <- list(normals = numbers(line, "normals"), uniforms = numbers(line, "uniforms"))
    draw <- function(kind, n, own) {
      given <- head(lists[[kind]], n)
      lists[[kind]] <<- tail(lists[[kind]], length(lists[[kind]]) - length(given))
      c(given, own(n - length(given)))
    }
    if (length(lists$normals)) {
      attach(name = "poisson64", warn.conflicts = FALSE, list(
        rnorm = function(n, mean = 0, sd = 1) mean + sd * draw("normals", n, stats::rnorm),
        runif = function(n, min = 0, max = 1) min + (max - min) * draw("uniforms", n, stats::runif)
      ))
      on.exit(detach("poisson64"))
    }
    chain # R evaluates it only now.
  }
  listed <- function(items) paste0("[", paste(items, collapse = ","), "]")
  json <- function(value) {
    if (is.character(value)) {
      paste0('"', gsub("[[:cntrl:]]", " ", gsub('(["\\\\])', "\\\\\\1", value)), '"')
    } else {
      sub("NA", "null", sprintf("%.17g", value), fixed = TRUE)
    }
  }

  answer <- function(line) {
    op <- sub('.*"op": *"(\\w+)".*', "\\1", line, perl = TRUE)
    if (op == "info") {
      fields <- c(protocol = 1, ops = listed(json(names(operations))), lapply(info, json))
      return(paste0("{", paste0(json(names(fields)), ": ", fields, collapse = ", "), "}"))
    }
    theta <- numbers(line, "theta")
    if (length(theta) > 64) dim(theta) <- c(64, length(theta) / 64) # A column for each walker.
    values <- switch(op,
      sample = with_numbers(
        line, operations[[op]](theta, numbers(line, "n_steps"), numbers(line, "seed"))
      ),
      hvp_log_posterior = operations[[op]](theta, numbers(line, "v")),
      operations[[op]](theta)
    )
    # A chain or a Jacobian keeps its two axes, so that either may come first.
    if (length(dim(values)) == 2 && op %in% c("sample", "jac_forward")) {
      listed(apply(as.matrix(values), 1, function(row) listed(json(row))))
    } else if (length(values) == 1) {
      json(as.double(values))
    } else {
      listed(json(as.double(values))) # An ensemble's states are 64 x walkers x n_steps.
    }
  }

  requests <- file("stdin", "r")
  while (length(line <- readLines(requests, n = 1))) {
    sink(stderr()) # What the port prints cannot be taken for a reply there.
    reply <- tryCatch(
      paste('"result":', answer(line)),
      error = function(problem) paste('"error":', json(conditionMessage(problem)))
    )
    sink()
    cat(sprintf('\n{"id": %.0f, ', numbers(line, "id")), reply, "}\n", sep = "")
    flush(stdout())
  }
}
