# Exploratory factors of bfi by psych, for exploratory.json. Run by make.py, which supplies the data.
library(psych)
paths <- commandArgs(trailingOnly = TRUE)
bfi <- na.omit(read.csv(file.path(paths[1], "bfi.csv"))[, 1:25])
out <- list(versions = sapply(c("psych", "GPArotation", "lavaan"), function(p) format(packageVersion(p))))
kept <- function(fit) {
  list(loadings = unclass(fit$loadings), factor_corr = if (is.null(fit$Phi)) diag(fit$factors) else fit$Phi,
       communality = fit$communality, variance = fit$Vaccounted[1, ], rmsr = fit$rms)
}

# The whole of psych's way, as a user calls it.
out$whole <- kept(fa(bfi, 5, cor = "poly", correct = 0))

# Each rotation, on lavaan's correlations, which are solved more exactly than psych's.
rho <- unclass(lavaan::lavCor(bfi, ordered = names(bfi)))
for (name in c("none", "oblimin", "varimax", "quartimax", "promax")) out[[name]] <- kept(fa(rho, 5, rotate = name))
out$normalized <- kept(fa(rho, 5, normalize = TRUE))
out$eigenvalues <- eigen(rho)$values
jsonlite::write_json(out, paths[2], digits = 7, auto_unbox = TRUE)
