# Run an installed smcure over a grid of cases, and record what it returns.
#
#   Rscript record.R ph               # any smcure; writes smcure_ph.json
#   Rscript record.R aft LIBRARY      # the R library that holds smcure 2.0; writes smcure_aft.json
#
# Run it from this folder. It needs the packages survival and jsonlite.

arguments <- commandArgs(trailingOnly = TRUE)
model <- match.arg(arguments[1], c("ph", "aft"))
library(survival)
library(smcure, lib.loc = if (length(arguments) > 1) arguments[2])
source("simulate.R")

# `quirks` marks the calls that smcure gets wrong. `profiles` are passed to predictsmcure.
case <- function(data, latency = "x + z", incidence = latency, link = "logit", offset = NULL,
                 nboot = 0, emmax = 50, eps = 1e-7, quirks = link != "logit" || !is.null(offset),
                 profiles = NULL) {
  list(
    data = data, formula = paste("Surv(time, status) ~", latency), cureform = paste("~", incidence),
    model = model, link = link, offset = offset, nboot = nboot, seed = 1, emmax = emmax, eps = eps,
    quirks = quirks, profiles = profiles
  )
}

two_profiles <- rbind(c(0.5, 1), c(-1, 0))
cases <- list(
  plain = case("plain", nboot = 20, profiles = two_profiles),
  one_covariate = case("plain", "z", nboot = 10, profiles = cbind(c(0, 1))),
  other_terms = case("plain", "x + age", "z + dose", nboot = 10),
  one_iteration = case("plain", emmax = 2),
  three_iterations = case("plain", emmax = 4),
  tight = case("plain", emmax = 500, eps = 1e-14),
  ties = case("ties", nboot = 10, profiles = two_profiles),
  near_ties = case("near_ties", nboot = 10),
  tiny_times = case("tiny_times", nboot = 5),
  factor = case("plain", "stage + x", "x", nboot = 10),
  latency_terms = case("plain", "log(dose) + x * z", "x + z"),
  heavy_censoring = case("heavy", emmax = 200, nboot = 10),
  short_follow_up = case("short"),
  missing_values = case("gaps", nboot = 5),
  probit = case("plain", link = "probit", nboot = 10, profiles = two_profiles),
  cloglog = case("plain", link = "cloglog", nboot = 10, profiles = two_profiles),
  offset = case("plain", offset = "~ exposure", nboot = 10, profiles = two_profiles),
  offset_one_iteration = case("plain", offset = "~ exposure", emmax = 2),
  offset_term = case("plain", "x + offset(exposure)", "x", quirks = TRUE),
  incidence_factor = case("plain", "x", "stage", quirks = TRUE),
  incidence_terms = case("plain", "x", "log(dose) + x * z", quirks = TRUE),
  separated = case("separated", "x", "x + z"),
  few_events = case("few_events", emmax = 100, nboot = if (model == "ph") 30 else 0)
)

run <- function(case, sets) {
  data <- sets[[case$data]]
  data$stage <- factor(data$stage)
  offset <- if (!is.null(case$offset)) as.formula(case$offset)
  set.seed(case$seed)
  printed <- capture.output(fit <- suppressWarnings(smcure(
    as.formula(case$formula), as.formula(case$cureform), offset, data,
    model = model, link = case$link, Var = case$nboot > 0, emmax = case$emmax, eps = case$eps,
    nboot = case$nboot
  )))
  fields <- c("bnm", "betanm", "b", "beta", "b_sd", "beta_sd", "b_pvalue", "beta_pvalue", "s", "error")
  result <- lapply(fit[intersect(fields, names(fit))], function(value) I(as.vector(value)))
  result$logistfit_se <- I(unname(coef(summary(fit$logistfit))[, 2]))
  result$tables <- printed[grep("^Cure probability model", printed):length(printed)]
  if (!is.null(case$profiles)) {
    predicted <- predictsmcure(fit, case$profiles, case$profiles, model = model)
    result$newuncureprob <- predicted$newuncureprob
    result$prediction <- unname(head(predicted$prediction, 25))
  }
  c(Filter(Negate(is.null), case), result)
}

sets <- simulate_all()
for (name in names(sets)) write_exactly(sets[[name]], file.path("data", paste0(name, ".csv")))

versions <- list(
  R = paste(R.version$major, R.version$minor, sep = "."),
  smcure = unname(getNamespaceVersion("smcure")),
  survival = unname(getNamespaceVersion("survival"))
)
as_json <- function(value) jsonlite::toJSON(value, auto_unbox = TRUE, digits = I(13))
lines <- vapply(names(cases), function(name) {
  message(name)
  sprintf('"%s": %s', name, as_json(run(cases[[name]], sets)))
}, "")
writeLines(
  c(sprintf('{"versions": %s, "cases": {', as_json(versions)), paste(lines, collapse = ",\n"), "}}"),
  sprintf("smcure_%s.json", model)
)
