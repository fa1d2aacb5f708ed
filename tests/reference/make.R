# Reference numbers for the tests. Run by make.py, which supplies the data.
packages <- c("survey", "sandwich", "survival", "systemfit", "lavaan", "jsonlite")
suppressMessages(invisible(lapply(packages, library, character.only = TRUE)))
paths <- commandArgs(trailingOnly = TRUE)
d <- read.csv(file.path(paths[1], "anes.csv"))
out <- list(versions = c(
  list(R = as.character(getRversion())),
  sapply(packages, function(p) as.character(packageVersion(p)), simplify = FALSE)
))
tight <- glm.control(epsilon = 1e-15, maxit = 200)

design <- svydesign(ids = ~cluster, weights = ~weight, data = d)
survey_fit <- function(formula, link) {
  fit <- svyglm(formula, design, family = quasibinomial(link), control = tight)
  list(coef = unname(coef(fit)), se = unname(SE(fit)))
}
out$survey_probit <- survey_fit(vote ~ age + educ, "probit")
out$survey_saturated <- survey_fit(vote ~ region, "probit")
out$survey_logit <- survey_fit(vote ~ age + educ, "logit")
fit <- glm(vote ~ region, binomial("probit"), d, control = tight)
out$sandwich_saturated <- unname(sqrt(diag(vcovCL(fit, d$cluster, type = "HC0"))))

logit_under <- function(design) {
  fit <- svyglm(vote ~ age + educ, design, family = quasibinomial(), control = tight)
  list(coef = unname(coef(fit)), se = unname(SE(fit)), df = degf(design))
}
strata <- function(...) svydesign(ids = ~psu, weights = ~weight, data = d, nest = TRUE, ...)
out$strata <- logit_under(strata(strata = ~stratum))
out$fpc <- logit_under(strata(strata = ~stratum, fpc = ~population))
out$subpopulation <- logit_under(subset(strata(strata = ~stratum), member == 1))
out$strata_of_units <- logit_under(svydesign(ids = ~1, strata = ~stratum, weights = ~weight, data = d))
options(survey.lonely.psu = "adjust")
out$lonely <- logit_under(strata(strata = ~lonely))
replicated <- function(mse) svrepdesign(
  data = d, weights = ~weight, repweights = "rw[0-9]+", type = "other", scale = 0.13,
  rscales = rep(1, 24), mse = mse
)
out$replicates <- logit_under(replicated(FALSE))
out$replicates_mse <- logit_under(replicated(TRUE))
out$replicate_correlation <- unname(SE(withReplicates(replicated(FALSE), function(w, data) {
  cov.wt(data[c("age", "income")], w, cor = TRUE)$cor[1, 2]
})))
jackknife <- as.svrepdesign(strata(strata = ~stratum), type = "JKn")
out$stratified_jackknife <- logit_under(jackknife)

coarsened <- function(low, high, dist = "gaussian") {
  response <- Surv(ifelse(is.finite(low), low, NA), ifelse(is.finite(high), high, NA), type = "interval2")
  fit <- survreg(response ~ age + educ, d, dist = dist, robust = TRUE,
                 control = survreg.control(rel.tolerance = 1e-13, maxiter = 200))
  list(coef = unname(coef(fit)), scale = fit$scale, loglik = fit$loglik[2],
       robust_se = sqrt(diag(fit$var)), se = sqrt(diag(fit$naive.var)))
}
tv_low <- ifelse(d$TVnews == 0, -Inf, d$TVnews)
tv_high <- ifelse(d$TVnews == 7, Inf, d$TVnews)
out$censored <- coarsened(tv_low, tv_high)
out$censored_logistic <- coarsened(tv_low, tv_high, "logistic")
out$interval <- coarsened(d$low, d$high)
cap <- 16 + d$count * 2
out$row_limits <- coarsened(pmin(d$income, cap), ifelse(d$income >= cap, Inf, d$income))

equations <- list(a = income ~ age + educ, b = TVnews ~ age + logpopul, c = selfLR ~ educ + vote)
sur <- function(...) {
  fit <- systemfit(equations, "SUR", data = d, maxiter = 1000, tol = 1e-13, methodResidCov = "noDfCor", ...)
  list(coef = unname(coef(fit)), cov = unname(fit$residCov))
}
out$sur <- sur()
out$sur_tied <- sur(restrict.matrix = c("a_age - b_age = 0", "a_educ - c_educ = 0"))

items <- d[c("selfLR", "PID", "vote", "age", "logpopul")]
items[4:5] <- scale(items[4:5])  # lavaan starts badly from raw units
out$mixed_correlations <- unname(unclass(lavCor(items, ordered = c("selfLR", "PID", "vote"))))

writeLines(toJSON(out, digits = NA, auto_unbox = TRUE, pretty = TRUE), paths[2])
