# Equidistant and symmetric cut points, for cut_results.json. Run by make.py, which supplies the
# data.
library(ordinal)
paths <- commandArgs(trailingOnly = TRUE)
d <- read.csv(file.path(paths[1], "anes.csv"))
d$y <- ordered(d$PID)
d$centred <- d$educ - 4
out <- list(version = format(packageVersion("ordinal")))
# The cut points themselves, and the other estimates, with their errors.
describe <- function(fit, map, n_nominal = 0) {
  map <- diag(1 + n_nominal) %x% map
  rest <- length(coef(fit)) - ncol(map)
  all <- rbind(cbind(map, matrix(0, nrow(map), rest)), cbind(matrix(0, rest, ncol(map)), diag(rest)))
  cov <- vcov(fit)[seq_len(ncol(all)), seq_len(ncol(all))]
  list(params = c(all %*% coef(fit)), se = sqrt(diag(all %*% cov %*% t(all))),
       llf = c(logLik(fit)), aic = AIC(fit))
}
tight <- clm.control(gradTol = 1e-10)
free <- clm(y ~ age + centred, data = d, link = "probit", control = tight)
for (pattern in c("equidistant", "symmetric")) {
  plain <- update(free, threshold = pattern)
  scaled <- update(plain, scale = ~ centred, link = "logit")
  nominal <- clm(y ~ age, nominal = ~ centred, data = d, link = "probit", threshold = pattern,
                 control = tight)
  mixed <- clmm(y ~ age + centred + (1 | income), data = d, link = "probit", threshold = pattern,
                nAGQ = 15, control = clmm.control(gradTol = 1e-7))
  ratio <- anova(plain, free)
  out[[pattern]] <- list(
    plain = describe(plain, plain$tJac), scaled = describe(scaled, scaled$tJac),
    nominal = describe(nominal, nominal$tJac, 1), mixed = describe(mixed, mixed$tJac),
    ratio = c(ratio$LR.stat[2], ratio$df[2])
  )
}
jsonlite::write_json(out, paths[2], digits = 12, auto_unbox = TRUE)
