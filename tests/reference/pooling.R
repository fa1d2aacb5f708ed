# Fits to five made-up imputations, pooled by mitools, for pooling.json. Run by make.py.
suppressMessages({library(mitools); library(ordinal); library(survey)})
paths <- commandArgs(trailingOnly = TRUE)
anes <- read.csv(file.path(paths[1], "anes.csv"))
row <- seq_len(nrow(anes))
sets <- lapply(1:5, function(k) transform(anes, score = income + 6 * sin(k * row^2)))
out <- list(versions = sapply(c("mitools", "ordinal", "survey"), function(p) format(packageVersion(p))))
kept <- function(fit) list(params = coef(fit), cov = vcov(fit), df = fit$df, fmi = fit$missinfo)

# An imputed regressor. clm puts its six thresholds first.
fits <- lapply(sets, function(d) clm(factor(PID) ~ score + educ, data = d, gradTol = 1e-11))
out$logit <- kept(MIcombine(fits))

# A probability at given values, with the delta method written out.
each <- lapply(fits, function(fit) {
  x <- c(0, 0, -1, 0, 0, 0, 20, 4)
  list(value = plogis(sum(x * coef(fit))), variance = dlogis(sum(x * coef(fit)))^2 * x %*% vcov(fit) %*% x)
})
out$margin <- kept(MIcombine(lapply(each, `[[`, "value"), lapply(each, `[[`, "variance")))

# Plausible values of an outcome, under replicate weights.
fits <- lapply(sets, function(d) {
  design <- svrepdesign(data = d, weights = ~weight, repweights = d[paste0("rw", 0:23)], type = "other",
                        scale = 0.1, rscales = 1, combined.weights = TRUE)
  svyglm(score ~ educ + age, design)
})
out$replicates <- kept(MIcombine(fits))
out$small <- kept(MIcombine(fits, df.complete = 12))
jsonlite::write_json(out, paths[2], digits = 13, auto_unbox = TRUE)
