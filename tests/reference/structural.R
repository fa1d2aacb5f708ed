# Structural models by lavaan, semTools and psych, for structural.json. Run by make.py.
# Each case carries its own text and options, from which the tests make the same model.
suppressMessages({library(lavaan); library(semTools)})
paths <- commandArgs(trailingOnly = TRUE)
sets <- sapply(c("traits", "feedback"), function(name)
  read.csv(file.path(paths[1], paste0(name, ".csv"))), simplify = FALSE)
out <- list(versions = sapply(c("lavaan", "semTools", "psych"), function(p) format(packageVersion(p)), simplify = FALSE))

scale_of <- function(name, stem = name, k = 1:5) paste(name, "=~", paste0(stem, k, collapse = " + "))
lines <- function(...) paste(c(...), collapse = "\n")
five <- lines(sapply(c("A", "C", "E", "N", "O"), scale_of))
worry <- scale_of("worry", "N")
two <- lines(worry, scale_of("care", "C"))
three <- lines(scale_of("A", k = c(2:4, 1)), scale_of("E", k = c(3:5, 1)), scale_of("C", k = 1:4))
measured <- c("thresholds", "loadings")
cases <- list(
  five = list(text = five),
  one = list(text = worry),
  theta = list(text = two, parameterization = "theta"),
  std_lv = list(text = lines(two, "N1 ~~ N2", "care =~ N4"), std_lv = TRUE),
  binary = list(text = scale_of("worry", "B")),
  tied = list(text = "worry =~ NA*N1 + a*N2 + a*N3 + 0.6*N4 + b*N5\nratio := a / b"),
  higher = list(text = lines(three, "g =~ A + E + C")),
  bifactor = list(std_lv = TRUE, text = lines(three, "g =~ A2 + A3 + A4 + A1 + E3 + E4 + E5 + E1 + C1 + C2 + C3 + C4",
    "g ~~ 0*A + 0*E + 0*C", "A ~~ 0*E + 0*C", "E ~~ 0*C")),
  mediation = list(text = lines(three, "E ~ a*C", "A ~ b*E + c*C", "indirect := a*b", "total := c + a*b")),
  paths = list(text = lines(worry, "E2 ~ worry", "A5 ~ E2", "C5 ~ E2 + worry"), parameterization = "theta"),
  mixed = list(text = lines("worry =~ N1 + N2 + B3 + T4 + calm", "order ~ worry"), continuous = c("calm", "order")),
  gaps = list(text = two, gaps = TRUE),
  configural = list(text = two, by = "female"),
  loadings = list(text = worry, by = "female", equal = "loadings"),
  scalar = list(text = two, by = "female", equal = measured),
  partial = list(text = worry, by = "female", equal = measured, partial = c("worry=~N5", "N5|t1"), std_lv = TRUE),
  strict = list(text = worry, by = "third", equal = c(measured, "residuals"), parameterization = "theta"),
  mixed_groups = list(text = "worry =~ N1 + N2 + T3 + N4 + calm", continuous = "calm", by = "female", equal = measured),
  by_hand = list(by = "female", text = lines("worry =~ T1 + c(a, a)*T2 + c(b1, b2)*T3 + T4", "worry ~ c(0, NA)*1",
    "T1 | c(u, u)*t1 + c(v, v)*t2", "T1 ~*~ c(1, NA)*T1", "gain := b2 - b1")),
  structure = list(text = lines(two, "care ~ worry", "N1 ~~ N2"), by = "female",
    equal = c(measured, "regressions", "residual.covariances", "lv.variances", "means")),
  mimic = list(text = lines(two, "worry + care ~ decades + female", "N5 ~ female")),
  five_mimic = list(text = lines(five, "A + C + E + N + O ~ decades + female")),
  feedback = list(text = "health ~ sleep + age\nsleep ~ health + noise\nhealth ~~ sleep", data = "feedback", parameterization = "theta")
)

either <- function(given, default) if (is.null(given)) default else given
fit_case <- function(case) {
  data <- sets[[either(case$data, "traits")]]
  if (!is.null(case$by)) data <- data[order(data[[case$by]]), ]  # lavaan takes groups as they come
  if (isTRUE(case$gaps)) { data$N1[seq(1, nrow(data), 7)] <- NA; data$C2[seq(1, nrow(data), 5)] <- NA }
  sem(case$text, data, ordered = setdiff(lavNames(lavaanify(case$text, ngroups = 1 + !is.null(case$by)), "ov.nox"), case$continuous),
      group = case$by, group.equal = either(case$equal, ""), group.partial = either(case$partial, ""),
      parameterization = either(case$parameterization, "delta"), std.lv = isTRUE(case$std_lv),
      missing = if (isTRUE(case$gaps)) "pairwise" else "listwise")
}
named <- function(table) paste0(table$lhs, table$op, table$rhs, if (max(either(table$group, 1)) > 1) paste0("[", table$group, "]"))
measures <- c(chi2 = "chisq.scaled", df = "df", pvalue = "pvalue.scaled", cfi = "cfi.scaled", tli = "tli.scaled",
  rmsea = "rmsea.scaled", rmsea_lower = "rmsea.ci.lower.scaled", rmsea_upper = "rmsea.ci.upper.scaled", srmr = "srmr",
  chi2_unscaled = "chisq", chi2_baseline = "baseline.chisq.scaled", df_baseline = "baseline.df")
measures_of <- function(fit) as.list(setNames(as.numeric(fitMeasures(fit, measures)), names(measures)))
fits <- lapply(cases, fit_case)
out$models <- Map(function(case, fit, name) {
  table <- parTable(fit)
  table <- table[table$free > 0 | table$op == ":=", ]
  found <- list(options = case, names = named(table), coef = table$est, std_err = table$se, measures = measures_of(fit))
  if (name %in% c("theta", "higher", "mixed", "mediation", "scalar", "mimic")) {
    table <- standardizedSolution(fit)
    table <- table[table$op %in% c("=~", "~", "~~", ":=") & table$se > 0, ]
    found$standardized <- list(names = named(table), coef = table$est.std, std_err = table$se)
  }
  found
}, cases, fits, names(cases))

table <- modindices(fits$theta)
table <- table[table$op %in% c("=~", "~~"), ]
out$modification <- list(names = named(table), mi = table$mi, epc = table$epc)
out$resid_corr <- unclass(resid(fits$theta, "cor")$cov)
# Under theta lavaan 0.6-14 scores with the wrong thresholds, so this is delta.
out$scores <- unclass(lavPredict(fits$gaps, newdata = sets$traits[1:200, ])[1:20, ])
difference <- function(larger, smaller) unlist(lavTestLRT(larger, smaller)[2, c("Chisq diff", "Df diff")], use.names = FALSE)
out$differences <- list(list("configural", "scalar", difference(fits$configural, fits$scalar)),
                        list("one", "tied", difference(fits$one, fits$tied)))

sorted <- sets$traits[order(sets$traits$female), ]
steps <- c("thresholds", "loadings", "intercepts", "residuals")
sequence <- lapply(0:4, function(k) {
  options <- list(data = sorted, ordered = paste0(rep(c("N", "C"), each = 5), 1:5), group = "female", parameterization = "theta")
  text <- do.call("measEq.syntax", c(list(two, ID.cat = "Wu.Estabrook.2016", ID.fac = "std.lv", group.equal = if (k) steps[1:k] else ""), options))
  do.call("cfa", c(list(as.character(text)), options))
})
out$invariance <- list(text = two, measures = lapply(sequence, measures_of),
                       differences = Map(difference, sequence[1:4], sequence[2:5]))

out$omega <- list(
  latent = compRelSEM(fits$one, ord.scale = FALSE, obs.var = FALSE)[[1]],
  answers = compRelSEM(fits$one, ord.scale = TRUE, obs.var = FALSE)[[1]])
# psych's Schmid-Leiman solution of the matrix that the higher-order model implies is that model.
found <- suppressWarnings(suppressMessages(psych::omega(unclass(fitted(fits$higher)$cov), 3, plot = FALSE)))
out$omega$psych <- c(found$omega.tot, found$omega_h)
jsonlite::write_json(out, paths[2], digits = I(8), auto_unbox = TRUE)
