# Times survival's conditional logit of blown-up rows: Rscript conditional.R DATA.csv OUT.txt
# The columns are id, y and the regressors. Writes the CPU seconds of the fit alone, and the slopes.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(survival))
d <- read.csv(arguments[1])
copies <- do.call(rbind, lapply(sort(unique(d$y))[-1], function(level)
  transform(d, above = as.integer(y >= level), copy = id * 1000 + level)))
share <- ave(copies$above, copies$copy)
formula <- reformulate(c(setdiff(names(d), c("id", "y")), "strata(copy)"), "above")
seconds <- function(rows) min(replicate(3, sum(system.time(fit <<- clogit(formula, rows))[1:2])))
times <- c(seconds(copies), seconds(copies[share > 0 & share < 1, ]))
write(format(c(times, coef(fit)), digits = 12), arguments[2], ncolumns = 1)
