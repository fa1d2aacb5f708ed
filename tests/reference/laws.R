# Fits with extreme-value and lognormal errors, for law_results.json. Run by make.py, which
# supplies the data.
library(ordinal)
library(survival)
paths <- commandArgs(trailingOnly = TRUE)
d <- read.csv(file.path(paths[1], "mroz.csv"))
d <- d[!is.na(d$wage), ]
edges <- c(0, 2, 3, 4, 6, Inf)
d$bracket <- findInterval(d$wage, edges)
out <- list(versions = sapply(c("ordinal", "survival"), function(p) format(packageVersion(p)), simplify = FALSE))
for (link in c("cloglog", "loglog")) {
  fit <- clm(ordered(bracket) ~ educ + age, data = d, link = link, gradTol = 1e-10)
  order <- c(5, 6, 1:4)
  out[[link]] <- list(params = unname(coef(fit)[order]), llf = c(logLik(fit)),
                      se = unname(sqrt(diag(vcov(fit)))[order]))
}
# survreg wants NA for an open end, which zero is on the log scale.
d$low <- ifelse(d$bracket == 1, NA, edges[d$bracket])
d$high <- ifelse(d$bracket == 5, NA, edges[d$bracket + 1])
responses <- list(brackets = Surv(d$low, d$high, type = "interval2"),
                  censored = Surv(pmin(d$wage, 7), d$wage < 7))
for (name in names(responses)) {
  fit <- survreg(responses[[name]] ~ educ + age, d, dist = "lognormal", rel.tolerance = 1e-13)
  errors <- sqrt(diag(vcov(fit))) * c(1, 1, 1, fit$scale)
  out[[name]] <- list(params = unname(c(coef(fit)[c(2, 3, 1)], fit$scale)), llf = fit$loglik[2],
                      se = unname(errors[c(2, 3, 1, 4)]))
}
jsonlite::write_json(out, paths[2], digits = 12, auto_unbox = TRUE)
