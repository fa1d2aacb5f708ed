# Fits with extreme-value and lognormal errors, for law_results.json.
# Rscript tests/reference/laws.R FOLDER_WITH_THE_CSV_FILES
library(ordinal)
library(survival)
d <- read.csv(file.path(commandArgs(trailingOnly = TRUE)[1], "womenwk.csv"))
d <- d[!is.na(d$wage), ]
edges <- c(0, 15, 20, 25, 32, Inf)
d$bracket <- findInterval(d$wage, edges)
out <- list()
for (link in c("cloglog", "loglog")) {
  fit <- clm(ordered(bracket) ~ education + age, data = d, link = link, gradTol = 1e-10)
  order <- c(5, 6, 1:4)
  out[[link]] <- list(params = unname(coef(fit)[order]), llf = c(logLik(fit)),
                      se = unname(sqrt(diag(vcov(fit)))[order]))
}
# survreg wants NA for an open end, which zero is on the log scale.
d$low <- ifelse(d$bracket == 1, NA, edges[d$bracket])
d$high <- ifelse(d$bracket == 5, NA, edges[d$bracket + 1])
responses <- list(brackets = Surv(d$low, d$high, type = "interval2"),
                  censored = Surv(pmin(d$wage, 30), d$wage < 30))
for (name in names(responses)) {
  fit <- survreg(responses[[name]] ~ education + age, d, dist = "lognormal", rel.tolerance = 1e-13)
  errors <- sqrt(diag(vcov(fit))) * c(1, 1, 1, fit$scale)
  out[[name]] <- list(params = unname(c(coef(fit)[c(2, 3, 1)], fit$scale)), llf = fit$loglik[2],
                      se = unname(errors[c(2, 3, 1, 4)]))
}
jsonlite::write_json(out, "tests/reference/law_results.json", digits = 12, auto_unbox = TRUE)
