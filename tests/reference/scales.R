# Item scales by psych and lavaan, for scale_results.json. Run by make.py, which supplies the data.
library(psych)
library(lavaan)
paths <- commandArgs(trailingOnly = TRUE)
bfi <- na.omit(read.csv(file.path(paths[1], "bfi.csv"))[, 1:25])
out <- list(versions = c(psych = format(packageVersion("psych")), lavaan = format(packageVersion("lavaan"))))

few <- 1 * (bfi[1:53, 1:12] >= 5)
out$tetrachoric <- suppressMessages(tetrachoric(few, correct = 0.5, smooth = FALSE))$rho
out$two_by_two <- suppressMessages(tetrachoric(matrix(c(30, 8, 0, 15), 2), correct = 0.5))$rho
counts <- as.table(matrix(c(20, 4, 0, 5, 30, 3, 0, 6, 25), 3))
out$three_by_three <- polychoric(counts, correct = 0.5)$rho

worry <- bfi[, paste0("N", 1:5)]
out$pairs <- combn(names(worry), 2, paste, collapse = "~~")
fit <- sem(paste(out$pairs, collapse = "\n"), worry, ordered = names(worry))
out$cov <- unclass(vcov(fit)[out$pairs, out$pairs])
rho <- unclass(lavCor(worry, ordered = names(worry)))
out$alpha <- alpha(rho)$total$std.alpha
out$omega <- suppressWarnings(suppressMessages(omega(rho, nfactors = 1, plot = FALSE)))$omega.tot

both <- bfi[, c(paste0("N", 1:5), paste0("C", 1:5))]
rho <- unclass(lavCor(both, ordered = names(both)))
out$communality <- fa(rho, 2, fm = "pa", rotate = "none", min.err = 1e-10, max.iter = 1000)$communality
jsonlite::write_json(out, paths[2], digits = 10, auto_unbox = TRUE)
