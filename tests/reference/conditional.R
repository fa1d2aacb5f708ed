# The fixed-effects ordered logit, as survival's conditional logit of a copy of the rows for each
# cut point. Run by make.py: Rscript conditional.R FOLDER OUT.json
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(survival))
panel <- read.csv(file.path(arguments[1], "fixed.csv"))

blow_up <- function(d) do.call(rbind, lapply(sort(unique(d$y))[-1], function(level)
  transform(d, above = as.integer(y >= level), copy = paste(id, level))))
report <- function(fit) list(params = unname(coef(fit)), cov = fit$var, llf = fit$loglik[2])
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14)

# The exact method has no sandwich, so its covariance is the inverse information.
exact <- clogit(above ~ factor(t) + x + d + strata(copy), blow_up(panel), control = tight)

# With two waves a stratum that changes has one event, so Breslow's method is exact. It takes
# clusters and weights. Strata of two events must go, since it would not ignore them.
two <- blow_up(subset(panel, t < 2))
two <- two[ave(two$above, two$copy) == 0.5, ]
by_unit <- clogit(above ~ x + d + strata(copy) + cluster(id), two, method = "breslow", control = tight)
by_town <- clogit(above ~ x + d + strata(copy) + cluster(town), two, weights = w,
                  method = "breslow", control = tight)

jsonlite::write_json(list(
  versions = list(R = R.version.string, survival = as.character(packageVersion("survival"))),
  exact = report(exact), by_unit = report(by_unit), by_town = report(by_town)
), arguments[2], digits = NA, auto_unbox = TRUE, pretty = TRUE)
