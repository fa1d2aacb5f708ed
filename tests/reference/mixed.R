# Laplace fits of nested and slope models, for mixed_results.json.
# Rscript tests/reference/mixed.R FOLDER_WITH_THE_CSV_FILES
library(ordinal)
folder <- commandArgs(trailingOnly = TRUE)[1]
numbers <- function(x) paste(sprintf("%.8g", x), collapse = ", ")
entry <- function(name, data, formula, fit, own) sprintf(
  ' "%s": {"data": "%s", "formula": "%s", "params": [%s], "llf": %.6f}',
  name, data, formula, numbers(c(fit$beta, fit$alpha, own)), logLik(fit))

schools <- read.csv(file.path(folder, "tvsfp.csv"))
schools[c("school", "class")] <- lapply(schools[c("school", "class")], factor)
nested <- clmm(ordered(thksord) ~ thkspre + cc + tv + cctv + (1 | school) + (1 | class),
               data = schools, link = "probit")
sds <- sqrt(unlist(VarCorr(nested))[c("school", "class")])

trial <- read.csv(file.path(folder, "schizophrenia.csv"))
trial$id <- factor(trial$id)
slope <- clmm(ordered(imps79o) ~ TxDrug + SqrtWeek + TxSWeek + (1 + SqrtWeek | id),
              data = trial, link = "probit")
effects <- VarCorr(slope)$id

writeLines(c("{",
  paste0(entry("nested", "tvsfp", "thksord ~ thkspre + cc + tv + cctv + (1 | school/class)",
               nested, sds), ","),
  entry("slope", "schizophrenia", "imps79o ~ TxDrug + SqrtWeek + TxSWeek + (1 + SqrtWeek | id)",
        slope, c(attr(effects, "stddev"), attr(effects, "correlation")[1, 2])),
  "}"), "tests/reference/mixed_results.json")
