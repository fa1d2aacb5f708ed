# Likelihood ratios and profile intervals, by ordinal, survey and survival.
# Run by make.py: Rscript ratios.R FOLDER OUT.json
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages({library(ordinal); library(survey); library(survival)})
read <- function(name) read.csv(file.path(arguments[1], paste0(name, ".csv")))
tight <- clm.control(gradTol = 1e-10)
ratio <- function(small, large) {
  found <- anova(small, large)
  list(found$LR.stat[2], found$`Pr(>Chisq)`[2], found$df[2])
}
# clm interpolates between the points of its profile, so they must be close.
intervals <- function(fit, level = 0.95)
  unname(confint(profile(fit, alpha = 0.005, nsteps = 60, max.steps = 200), level = level))

wine_fit <- function(formula, ...) clm(formula, data = wine, control = tight, ...)
links <- sapply(c("logit", "probit", "cloglog", "loglog"), simplify = FALSE, function(link) {
  fit <- wine_fit(rating ~ temp + contact, link = link)
  null <- wine_fit(rating ~ 1, link = link)
  list(llnull = null$logLik, null = ratio(null, fit), profile = intervals(fit),
       contact = ratio(wine_fit(rating ~ temp, link = link), fit))
})
cuts <- sapply(c("equidistant", "symmetric"), simplify = FALSE, function(threshold) {
  fit <- wine_fit(rating ~ temp + contact, threshold = threshold)
  null <- wine_fit(rating ~ 1, threshold = threshold)
  list(llnull = null$logLik, null = ratio(null, fit), profile = intervals(fit),
       free = ratio(fit, wine_fit(rating ~ temp + contact)))
})

soup_fit <- function(...) clm(SURENESS ~ PROD + DAY, data = soup, control = tight, ...)
scaled <- soup_fit(scale = ~ PROD)
by_cut <- clm(SURENESS ~ PROD, nominal = ~ DAY, data = soup, control = tight)
predictors <- list(scale = ratio(soup_fit(), scaled), scale_profile = intervals(scaled, 0.9),
                   nominal = ratio(soup_fit(), by_cut), nominal_profile = intervals(by_cut))

judged <- function(formula) clmm(formula, data = wine, nAGQ = 25)$logLik
old <- clmm2(rating ~ temp + contact, random = judge, data = wine, nAGQ = 25, Hess = TRUE)
random <- list(
  llf = judged(rating ~ temp + contact + (1 | judge)),
  llnull = judged(rating ~ 1 + (1 | judge)),
  without_contact = judged(rating ~ temp + (1 | judge)),
  without_judge = wine_fit(rating ~ temp + contact)$logLik,
  sd_profile = c(confint(profile(old, range = c(0.4, 2.6), nSteps = 60)))
)

# Under the logit link the observed information is the expected, which survey uses.
design <- svydesign(~ psu, strata = ~ stratum, weights = ~ weight, data = read("anes"), nest = TRUE)
vote <- svyglm(vote ~ selfLR + age + educ, design, family = quasibinomial, epsilon = 1e-13)
found <- regTermTest(vote, ~ age + educ, method = "LRT", df = degf(design),
                     lrt.approximation = "satterthwaite")
survey <- list(chisq = found$chisq, lambda = Re(found$lambda), pvalue = found$p, df = degf(design))

panel <- transform(read("fixed"), above = as.integer(y >= 2))
conditional <- clogit(above ~ x + d + strata(id), panel)$loglik

versions <- sapply(c("ordinal", "survey", "survival"), simplify = FALSE,
                   function(name) as.character(packageVersion(name)))
jsonlite::write_json(list(
  versions = c(R = R.version.string, versions), links = links, cuts = cuts,
  predictors = predictors, random = random, survey = survey, conditional = conditional
), arguments[2], digits = NA, auto_unbox = TRUE, pretty = TRUE)
