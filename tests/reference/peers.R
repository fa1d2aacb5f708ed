# Fits by other packages, for peer_results.json. Run by make.py, which supplies the data.
# Parameters are in our order: slopes, cut points, and then the dependence.
packages <- c("ordinal", "lme4", "lavaan", "jsonlite")
suppressMessages(invisible(lapply(packages, library, character.only = TRUE)))
paths <- commandArgs(trailingOnly = TRUE)
read <- function(name) read.csv(file.path(paths[1], paste0(name, ".csv")))
out <- list(versions = c(
  list(R = as.character(getRversion())),
  sapply(packages, function(p) as.character(packageVersion(p)), simplify = FALSE)
))

# A random intercept by adaptive quadrature. clmm's error of the last parameter is left out.
arthritis <- transform(read("arthritis"), id = factor(id))
for (link in c("probit", "logit")) {
  fit <- clmm(ordered(y) ~ trt + baseline + time + (1 | id), data = arthritis, link = link, nAGQ = 15)
  out$clmm[[link]] <- list(
    params = unname(c(fit$beta, fit$alpha, sqrt(unlist(VarCorr(fit))))), llf = c(logLik(fit)),
    se = unname(sqrt(diag(vcov(fit)))[c(names(fit$beta), names(fit$alpha))])
  )
}

# Two random effects. clmm has only Laplace's approximation for them; lmer is exact.
schools <- transform(read("schools"), school = factor(school), room = factor(room))
terms <- c(nested = "x + (1 | school) + (1 | room)", slope = "x + (1 + x | school)")
spreads <- function(fit) {
  parts <- VarCorr(fit)
  if (length(parts) == 2) return(sqrt(c(parts$school, parts$room)))
  c(sqrt(diag(parts$school)), cov2cor(parts$school)[1, 2])
}
for (name in names(terms)) {
  fit <- clmm(as.formula(paste("ordered(y) ~", terms[name])), data = schools, link = "probit")
  out$clmm[[name]] <- list(params = unname(c(fit$beta, fit$alpha, spreads(fit))), llf = c(logLik(fit)))
  fit <- lmer(as.formula(paste("v ~", terms[name])), schools, REML = FALSE,
              control = lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10)))
  out$lmer[[name]] <- list(params = unname(c(rev(fixef(fit)), sigma(fit), spreads(fit))), llf = c(logLik(fit)))
}

# Unequal variances, and slopes by cut point. clm adds the latter to the cut points, and we subtract.
worries <- read("worries")
for (link in c("probit", "logit")) {
  one <- function(formula, ...) {
    fit <- clm(formula, data = worries, link = link, gradTol = 1e-10, ...)
    by_cut <- if (is.null(fit$alpha.mat)) seq_len(0) else 5 + c(t(matrix(seq_len(length(fit$alpha) - 5), 5)))
    order <- c(5 + length(by_cut) + seq_along(fit$beta), by_cut, length(fit$alpha) + length(fit$beta) + seq_along(fit$zeta), 1:5)
    params <- coef(fit) * ifelse(seq_along(coef(fit)) %in% by_cut, -1, 1)
    list(params = unname(params[order]), llf = c(logLik(fit)), se = unname(sqrt(diag(vcov(fit)))[order]))
  }
  out$clm[[link]] <- list(
    scale = one(ordered(N3) ~ age + gender, scale = ~ age + gender),
    partial = one(ordered(N3) ~ age, nominal = ~gender),
    generalized = one(ordered(N3) ~ 1, nominal = ~ age + gender),
    both = one(ordered(N3) ~ age, nominal = ~gender, scale = ~age)
  )
}

# The pairwise likelihood, with lavaan's sandwich.
items <- paste0("N", 1:4)
pairs <- combn(items, 2)
dependence <- list(
  unstructured = paste(pairs[1, ], "~~", pairs[2, ]),
  exchangeable = paste(pairs[1, ], "~~ rho *", pairs[2, ]),
  factor = paste("f =~", paste(items, collapse = " + "))
)
for (name in names(dependence)) {
  fit <- sem(c(paste(items, "~ age + gender"), dependence[[name]]), worries, ordered = items,
             estimator = "PML", std.lv = TRUE, test = "none", baseline = FALSE)
  table <- subset(parTable(fit), free > 0)
  own <- lapply(items, function(y) c(which(table$lhs == y & table$op == "~"), which(table$lhs == y & table$op == "|")))
  last <- which(table$op %in% c("~~", "=~"))
  table <- table[c(unlist(own), if (name == "exchangeable") last[1] else last), ]
  out$lavaan[[name]] <- list(params = table$est, se = table$se)
}

# Polychoric correlations from each pair's own rows, above the diagonal and row by row.
answers <- read("bfi")[1:25]
rho <- lavCor(answers, ordered = names(answers), missing = "pairwise")
out$polychoric <- rho[lower.tri(rho)]

writeLines(toJSON(out, digits = 8, auto_unbox = TRUE, pretty = TRUE), paths[2])
