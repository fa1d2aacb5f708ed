# Laplace fits by ordinal and lme4, for crossed_results.json. Run by make.py, which supplies the data.
packages <- c("ordinal", "lme4", "jsonlite")
suppressMessages(invisible(lapply(packages, library, character.only = TRUE)))
paths <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  data <- read.csv(file.path(paths[1], paste0(name, ".csv")))
  for (group in intersect(names(data), c("subject", "item", "id", "RESP", "PRODID"))) {
    data[[group]] <- factor(data[[group]])
  }
  data
}
out <- list(versions = c(
  list(R = as.character(getRversion())),
  sapply(packages, function(p) as.character(packageVersion(p)), simplify = FALSE)
))

# By grouping, the standard deviations and then the correlations.
spreads <- function(fit) {
  lapply(VarCorr(fit), function(cov) I(unname(c(sqrt(diag(cov)), cov2cor(cov)[lower.tri(cov)]))))
}
record <- function(fit, fixed) {
  se <- sqrt(diag(as.matrix(vcov(fit))))[names(fixed)]
  list(fixed = unname(fixed), se = unname(se), spreads = spreads(fit), llf = c(logLik(fit)))
}
by_clmm <- function(formula, data, link) {
  seconds <- system.time(fit <- clmm(formula, data = data, link = link))[[1]]
  message("clmm took ", seconds, " s")
  record(fit, c(fit$beta, fit$alpha))
}

verbal <- read("verbal")
out$verbal <- by_clmm(ordered(y) ~ Gender + btype + situ + Anger + (1 | id) + (1 | item), verbal, "probit")
out$soup <- by_clmm(ordered(SURENESS) ~ PROD + (1 + PROD | RESP) + (1 | PRODID), read("soup"), "logit")
ratings <- read("ratings")
out$maximal <- by_clmm(
  ordered(y) ~ within + between + (1 + within + between | subject) + (1 + within | item), ratings, "probit"
)

# glmer's determinant has the expected information, which is the observed one only for a logit.
# Its default tolerance for the mode leaves an error of 0.01 in the log likelihood.
seconds <- system.time(fit <- glmer(
  I(y > 0) ~ Gender + btype + situ + Anger + (1 | id) + (1 | item), verbal, binomial,
  control = glmerControl("bobyqa", tolPwrss = 1e-12)
))[[1]]
message("glmer took ", seconds, " s")
out$binary <- record(fit, fixef(fit))

fit <- lmer(
  v ~ within + between + (1 + within | subject) + (1 + within | item), ratings, REML = FALSE,
  control = lmerControl("bobyqa")
)
modes <- ranef(fit)$item
out$exact <- c(record(fit, fixef(fit)), list(sigma = sigma(fit), items = unname(as.matrix(modes))))

writeLines(toJSON(out, digits = 8, auto_unbox = TRUE, pretty = TRUE), paths[2])
