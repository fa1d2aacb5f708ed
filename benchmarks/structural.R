# The CPU seconds that lavaan takes from the text to the summary, and its scaled statistic.
suppressMessages(library(lavaan))
given <- commandArgs(trailingOnly = TRUE)  # the data, the text, the output, and perhaps the groups
data <- read.csv(given[1])
text <- paste(readLines(given[2]), collapse = "\n")
work <- function() {
  fit <- sem(text, data, ordered = lavNames(lavaanify(text), "ov.nox"), group = if (length(given) > 3) given[4])
  capture.output(print(summary(fit, fit.measures = TRUE)))
  fit
}
seconds <- system.time(fit <- work())
writeLines(format(c(sum(seconds[1:2]), seconds[3], fitMeasures(fit, "chisq.scaled")), digits = 10), given[3])
