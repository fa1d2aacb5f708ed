# The paper's moment conditions, written out plainly and solved by Newton's method with numerical
# derivatives, for moment_results.json. No R package has this estimator. Run by make.py, which
# supplies the data.
packages <- c("pbivnorm", "numDeriv", "jsonlite")
suppressMessages(invisible(lapply(packages, library, character.only = TRUE)))
paths <- commandArgs(trailingOnly = TRUE)
read <- function(name) read.csv(file.path(paths[1], paste0(name, ".csv")))
out <- list(versions = c(
  list(R = as.character(getRversion())),
  sapply(packages, function(p) as.character(packageVersion(p)), simplify = FALSE)
))

# A column is a list of its levels y (from one, NA for a gap), its regressors x, the same centred
# on the equation's rows, and the positions of its slopes and cut points among the parameters.
column <- function(y, x, centre, slopes, cuts) {
  list(y = y, x = as.matrix(x), centred = sweep(as.matrix(x), 2, centre), slopes = slopes, cuts = cuts)
}
# Each unit's cut points less its index, and the residual that each level would have.
bounds <- function(k, p) outer(-c(k$x %*% p[k$slopes]), p[k$cuts], "+")
truncated_mean <- function(low, high) (dnorm(low) - dnorm(high)) / (pnorm(high) - pnorm(low))
possible <- function(k, p) truncated_mean(cbind(-Inf, bounds(k, p)), cbind(bounds(k, p), Inf))
residuals_of <- function(columns, p) sapply(columns, function(k) possible(k, p)[cbind(seq_along(k$y), k$y)])
zeroed <- function(x) replace(x, is.na(x), 0)

between <- function(columns, p) {
  r <- residuals_of(columns, p)
  crossprod(zeroed(r)) / crossprod(!is.na(r))
}

# Each unit's terms in the conditions of the slopes and cut points.
first_step <- function(columns, p, covariance) {
  r <- residuals_of(columns, p)
  for (rows in split(seq_len(nrow(r)), c((!is.na(r)) %*% 2^seq_along(columns)))) {
    seen <- !is.na(r[rows[1], ])
    r[rows, seen] <- r[rows, seen, drop = FALSE] %*% solve(covariance[seen, seen])
  }
  terms <- matrix(0, nrow(r), length(p))
  for (j in seq_along(columns)) {
    k <- columns[[j]]
    at <- bounds(k, p)
    halves <- ifelse(k$y > col(at), truncated_mean(at, Inf), truncated_mean(-Inf, at))
    own <- c(k$slopes, k$cuts)
    terms[, own] <- terms[, own] + zeroed(cbind(k$centred * r[, j], halves))
  }
  terms
}

# The product of two residuals less its expectation, for each unit and pair.
surprises <- function(columns, p, rho) {
  r <- residuals_of(columns, p)
  pairs <- combn(length(columns), 2)
  sapply(seq_along(rho), function(j) {
    two <- columns[pairs[, j]]
    both <- !is.na(two[[1]]$y + two[[2]]$y)
    at <- lapply(two, function(k) bounds(k, p)[both, , drop = FALSE])
    steps <- lapply(two, function(k) { m <- possible(k, p)[both, ]; m[, -1, drop = FALSE] - m[, -ncol(m)] })
    expected <- 0
    for (a in seq_along(two[[1]]$cuts)) for (b in seq_along(two[[2]]$cuts)) {
      u <- at[[1]][, a]
      v <- at[[2]][, b]
      expected <- expected + steps[[1]][, a] * steps[[2]][, b] * (pbivnorm(u, v, rho[j]) - pnorm(u) * pnorm(v))
    }
    replace(numeric(nrow(r)), both, r[both, pairs[1, j]] * r[both, pairs[2, j]] - expected)
  })
}

slope_of <- function(terms, at) jacobian(function(h) colSums(terms(at + h)), 0 * at, method.args = list(eps = 1e-4, r = 2))
root <- function(terms, at) {
  for (attempt in 1:50) {
    step <- solve(slope_of(terms, at), colSums(terms(at)))
    at <- at - step / max(1, 5 * max(abs(step)))
    if (max(abs(step)) < 1e-9) return(at)
  }
  stop("no root")
}

# corr gives the pairs' correlations from the structure's parameters. Under a structure, a unit's
# pairs count for one over the number of an answer's partners.
estimate <- function(columns, start, weighted, corr, corr_start) {
  covariance <- diag(length(columns))
  p <- root(function(at) first_step(columns, at, covariance), start)
  while (weighted && max(abs(covariance - between(columns, p))) > 1e-10) {
    covariance <- between(columns, p)
    p <- root(function(at) first_step(columns, at, covariance), p)
  }
  share <- 1
  if (!identical(corr, identity)) share <- 1 / pmax(rowSums(!is.na(residuals_of(columns, p))) - 1, 1)
  second_step <- function(p, q) share * surprises(columns, p, corr(q)) %*% jacobian(corr, q)
  q <- if (length(corr_start)) root(function(at) second_step(p, at), corr_start)
  own <- seq_along(p)
  stacked <- function(at) cbind(first_step(columns, at[own], covariance), if (length(q)) second_step(at[own], at[-own]))
  se <- sqrt(rowSums(solve(slope_of(stacked, c(p, q)), t(stacked(c(p, q))))^2))
  list(params = p, se = se[own], corr = I(as.numeric(q)), corr_se = I(se[-own]))
}

# SUOP: three items, with different regressors.
worries <- read("worries")
terms <- list(N1 = "age", N2 = c("age", "gender"), N3 = "gender")
columns <- list()
start <- c()
for (item in names(terms)) {
  x <- worries[terms[[item]]]
  slopes <- length(start) + seq_along(x)
  columns[[item]] <- column(worries[[item]], x, colMeans(x), slopes, max(slopes) + 1:5)
  start <- c(start, rep(0, ncol(x)), qnorm(1:5 / 6))
}
out$suop$identity <- estimate(columns, start, FALSE, identity, rep(0.5, 3))
out$suop$between <- estimate(columns, start, TRUE, identity, rep(0.5, 3))

# FMOP: four waves at uneven times, with gaps.
panel <- read("panel")
times <- sort(unique(panel$t))
columns <- lapply(times, function(time) {
  wave <- panel[panel$t == time, ]
  wave <- wave[match(unique(panel$id), wave$id), ]
  column(wave$y + 1, wave["x"], mean(panel$x), 1, 2:4)
})
pairs <- combn(4, 2)
lag <- times[pairs[2, ]] - times[pairs[1, ]]
structures <- list(  # the correlations of the six pairs, and start values
  unstructured = list(identity, rep(0.5, 6)),
  independent = list(function(q) 0 * lag, NULL),
  exchangeable = list(function(q) rep(q, 6), 0.5),
  ar1 = list(function(q) q^lag, 0.7),
  "exchangeable+ar1" = list(function(q) q[1] + (1 - q[1]) * q[2]^lag, c(0.3, 0.5)),
  factor = list(function(q) q[pairs[1, ]] * q[pairs[2, ]], rep(0.7, 4))
)
start <- c(0, -1, 0, 1)
out$fmop <- lapply(structures, function(s) estimate(columns, start, FALSE, s[[1]], s[[2]]))
out$weighted_fmop <- estimate(columns, start, TRUE, identity, rep(0.5, 6))

writeLines(toJSON(out, digits = 8, auto_unbox = TRUE, pretty = TRUE), paths[2])
