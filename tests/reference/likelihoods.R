# Likelihoods written out from their definitions and maximized by nlminb, for
# likelihood_results.json. They share no code and no integration rule with the package, and cover
# what peers.R has no exact peer for. Run by make.py, which supplies the data.
# Parameters are in our order: slopes, cut points, and then the dependence.
packages <- c("pbivnorm", "mvtnorm", "statmod", "numDeriv", "jsonlite")
suppressMessages(invisible(lapply(packages, library, character.only = TRUE)))
paths <- commandArgs(trailingOnly = TRUE)
read <- function(name) read.csv(file.path(paths[1], paste0(name, ".csv")))
out <- list(versions = c(
  list(R = as.character(getRversion())),
  sapply(packages, function(p) as.character(packageVersion(p)), simplify = FALSE)
))

FAR <- 30  # stands for infinity, which pbivnorm does not take

# by_unit gives each unit's log likelihood. A Newton step finishes what nlminb leaves.
maximize <- function(by_unit, start) {
  total <- function(p) sum(by_unit(p))
  loss <- function(p) tryCatch(-total(p), warning = function(w) Inf, error = function(e) Inf)
  p <- nlminb(start, loss, control = list(iter.max = 500, eval.max = 1000))$par
  curvature <- function(p) hessian(function(h) total(p + h), 0 * p, method.args = list(eps = 1e-3, r = 2))
  p <- p - solve(curvature(p), grad(total, p))
  bread <- solve(-curvature(p))
  scores <- jacobian(by_unit, p)
  stopifnot(abs(bread %*% colSums(scores)) < 1e-6)
  list(params = p, llf = total(p), se = sqrt(diag(bread)), sandwich = sqrt(colSums((scores %*% bread)^2)))
}

# The ends of the error's interval, for levels counted from one. A gap leaves the whole line.
ends <- function(level, cuts, index) {
  edges <- c(-FAR, cuts, FAR)
  list(low = ifelse(is.na(level), -FAR, edges[level] - index),
       high = ifelse(is.na(level), FAR, edges[level + 1] - index))
}
line <- function(a) pnorm(a$high) - pnorm(a$low)
rectangle <- function(a, b, rho) {
  pbivnorm(a$high, b$high, rho) - pbivnorm(a$low, b$high, rho) -
    pbivnorm(a$high, b$low, rho) + pbivnorm(a$low, b$low, rho)
}
# The rectangle of the second and third errors given the first, integrated over the first.
legendre <- gauss.quad(40)
box <- function(e, r) {
  low <- pmax(e[[1]]$low, -7)
  half <- (pmin(e[[1]]$high, 7) - low) / 2
  first <- low + outer(half, legendre$nodes + 1)
  given <- lapply(1:2, function(k) lapply(e[[k + 1]], function(end) c(end - r[k] * first) / sqrt(1 - r[k]^2)))
  rest <- rectangle(given[[1]], given[[2]], (r[3] - r[1] * r[2]) / sqrt(prod(1 - r[1:2]^2)))
  half * c((dnorm(first) * rest) %*% legendre$weights)
}

# A panel of three waves with gaps, by full and by pairwise likelihood.
panel <- subset(read("panel"), t != 2)
waves <- lapply(split(panel, ~t), function(w) w[match(unique(panel$id), w$id), ])
errors <- function(p) lapply(waves, function(w) ends(w$y + 1, p[2:4], p[1] * w$x))
seen <- sapply(waves, function(w) !is.na(w$y))
pairs <- combn(3, 2)
structures <- list(  # start values, and the correlations of the three pairs
  unstructured = list(rep(0.5, 3), function(q) q),
  exchangeable = list(0.5, function(q) rep(q, 3)),
  ar1 = list(0.7, function(q) q^c(1, 4, 3)),
  "exchangeable+ar1" = list(c(0.3, 0.5), function(q) q[1] + (1 - q[1]) * q[2]^c(1, 4, 3)),
  factor = list(rep(0.7, 3), function(q) q[pairs[1, ]] * q[pairs[2, ]])
)
for (name in names(structures)) {
  corr <- function(p) structures[[name]][[2]](p[-(1:4)])
  pairwise <- maximize(function(p) {
    e <- errors(p)
    both <- sapply(1:3, function(k) {
      log(rectangle(e[[pairs[1, k]]], e[[pairs[2, k]]], corr(p)[k])) * (rowSums(seen[, pairs[, k]]) == 2)
    })
    ifelse(rowSums(seen) == 1, rowSums(log(sapply(e, line))), rowSums(both))
  }, c(0.5, -0.7, 0.1, 0.9, structures[[name]][[1]]))
  full <- maximize(function(p) log(box(errors(p), corr(p))), pairwise$params)

  # mvtnorm must find the same likelihood at the maximum.
  sigma <- diag(3)
  sigma[t(pairs)] <- sigma[t(pairs[2:1, ])] <- corr(full$params)
  low <- sapply(errors(full$params), `[[`, "low")
  high <- sapply(errors(full$params), `[[`, "high")
  chances <- sapply(seq_len(nrow(low)), function(i) pmvnorm(low[i, ], high[i, ], corr = sigma, algorithm = Miwa(1024)))
  stopifnot(abs(sum(log(chances)) - full$llf) < 1e-5)
  out$pairwise[[name]] <- pairwise
  out$full[[name]] <- full
}

# Two random effects, on a fixed Gauss-Hermite grid.
schools <- read("schools")
hermite <- gauss.quad.prob(40, "normal")
first <- rep(hermite$nodes, each = 40)
second <- rep(hermite$nodes, 40)
by_group <- function(p, effects, group) {
  edges <- c(-Inf, p[2:4], Inf)
  index <- p[1] * schools$x + effects
  exp(rowsum(log(pmax(pnorm(edges[schools$y + 2] - index) - pnorm(edges[schools$y + 1] - index), 1e-300)), group))
}
ones <- rep(1, nrow(schools))
out$effects$nested <- maximize(function(p) {
  rooms <- by_group(p, outer(ones, p[5] * first + p[6] * second), schools$room) %*% (diag(40) %x% hermite$weights)
  school <- tapply(schools$school, schools$room, min)
  log(c(exp(rowsum(log(rooms), school)) %*% hermite$weights))
}, c(0.5, -0.7, 0.1, 0.9, 0.5, 0.5))
out$effects$slope <- maximize(function(p) {
  effects <- outer(ones, p[5] * first) + outer(schools$x, p[6] * (p[7] * first + sqrt(1 - p[7]^2) * second))
  log(c(by_group(p, effects, schools$school) %*% (hermite$weights %x% hermite$weights)))
}, c(0.5, -0.7, 0.1, 0.9, 0.5, 0.5, 0.3))

# An ordered outcome that is seen only for those who work.
mroz <- read("mroz")
out$selection <- maximize(function(p) with(mroz, log(rectangle(
  ends(lfp + 1, p[4], p[1] * educ + p[2] * kids5 + p[3] * age),
  ends(bracket + 1, p[7:8], p[5] * educ + p[6] * city), p[9]
))), c(0, 0, 0, 0, 0, 0, -0.5, 0.5, 0))

# The same with the wage itself, which is Heckman's model; then a regime for each of two outcomes.
# regime() is the density of an exact outcome, times the chance of the choice given its error.
regime <- function(y, mean, sigma, rho, index, side) {
  z <- (y - mean) / sigma
  dnorm(z, log = TRUE) - log(sigma) + pnorm(side * (index + rho * z) / sqrt(1 - rho^2), log.p = TRUE)
}
choice <- function(p) with(mroz, p[1] * educ + p[2] * kids5 + p[3] * age - p[4])
probit <- coef(glm(lfp ~ educ + kids5 + age, binomial("probit"), mroz))
probit <- unname(c(probit[-1], -probit[1]))
out$heckman <- maximize(function(p) with(mroz, ifelse(
  lfp == 1, regime(log(wage), p[5] * educ + p[6] * city + p[7], p[8], p[9], choice(p), 1),
  pnorm(-choice(p), log.p = TRUE)
)), c(probit, 0.1, 0, 0, 0.7, 0))
out$switching <- maximize(function(p) with(mroz, ifelse(
  lfp == 1, regime(log(faminc), p[5] * educ + p[6], p[7], p[11], choice(p), 1),
  regime(log(faminc), p[8] * educ + p[9], p[10], p[12], choice(p), -1)
)), c(probit, 0.07, 9, 0.5, 0.07, 9, 0.5, 0, 0))

# A recursive system: working moves the bracket of the family's income.
out$recursive <- maximize(function(p) with(mroz, log(rectangle(
  ends(lfp + 1, p[4], p[1] * educ + p[2] * kids5 + p[3] * age),
  ends(income + 1, p[8:9], p[5] * lfp + p[6] * educ + p[7] * city), p[10]
))), c(probit, 0, 0, 0, -0.5, 0.5, 0))

writeLines(toJSON(out, digits = 8, auto_unbox = TRUE, pretty = TRUE), paths[2])
