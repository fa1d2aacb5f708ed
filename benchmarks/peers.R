# Times one R peer: Rscript peers.R TASK DATA.csv FORMULAS.txt OUT.csv
# Writes the seconds, the growth of R's heap in MB, and the estimates to check against ours.
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
package <- switch(substr(task, 1, 3), clm = "ordinal", glm = "lme4", "lavaan")
suppressMessages(library(package, character.only = TRUE))
d <- read.csv(arguments[2])
formulas <- readLines(arguments[3])
outcomes <- sub(" ~.*", "", formulas)

work <- switch(task,
  sem = function() {
    fit <- sem(paste(formulas, collapse = "\n"), d, ordered = outcomes)
    table <- parameterEstimates(fit)
    table$est[table$op == "~"]
  },
  clm = function() unlist(lapply(seq_along(formulas), function(k) {
    d[[outcomes[k]]] <- ordered(d[[outcomes[k]]])
    fit <- clm(as.formula(formulas[k]), data = d, link = "probit")
    summary(fit)
    fit$beta
  })),
  clmm = function() {
    d[[outcomes]] <- ordered(d[[outcomes]])
    d$id <- factor(d$id)
    fit <- clmm(as.formula(formulas), data = d, link = "probit", nAGQ = 12)
    summary(fit)
    fit$beta
  },
  clmm_laplace = function() {
    d[[outcomes]] <- ordered(d[[outcomes]])
    fit <- clmm(as.formula(formulas), data = transform(d, id = factor(id), item = factor(item)), link = "probit")
    summary(fit)
    fit$beta
  },
  glmer = function() coef(summary(glmer(as.formula(formulas), d, binomial)))[-1, 1],
  lavCor = function() c(lavCor(d, ordered = names(d), missing = "pairwise"))
)

before <- sum(gc(reset = TRUE)[, 2])
seconds <- system.time(values <- work())[["elapsed"]]
megabytes <- sum(gc()[, 6]) - before
# The best of three, as for ours, unless one run is long enough to be steady.
if (seconds < 5) seconds <- min(seconds, replicate(2, system.time(work())[["elapsed"]]))
write(c(seconds, megabytes, format(values, digits = 12)), arguments[4], ncolumns = 1)
