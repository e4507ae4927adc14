# Time one of R's packages on a CSV file, and print one line of JSON.
# Arguments: package, file, time column, status column, model, resamples, repeats, covariates.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
suppressMessages({
  library(survival)
  library(package, character.only = TRUE)
})
data <- read.csv(arguments[2])
resamples <- as.integer(arguments[6])
covariates <- reformulate(arguments[-(1:7)])
outcome <- call("Surv", as.name(arguments[3]), as.name(arguments[4]))
formula <- as.formula(call("~", outcome, covariates[[2]]))
data$follow_up <- data[[arguments[3]]]
data$had_event <- data[[arguments[4]]]

estimate <- function() {
  set.seed(1)
  if (package == "intsurv") {
    fit <- cox_cure(covariates, covariates, time = follow_up, event = had_event, data = data)
    return(c(fit$cure_coef, fit$surv_coef))
  }
  capture.output(
    fit <- smcure(formula, covariates, data = data, model = arguments[5],
                  Var = resamples > 0, nboot = resamples)
  )
  c(fit$b, tail(fit$beta, length(fit$b) - 1))
}

seconds <- numeric()
for (run in seq_len(as.integer(arguments[7]))) {
  started <- Sys.time()
  estimates <- estimate()
  seconds[run] <- as.numeric(Sys.time() - started, units = "secs")
  if (sum(seconds) > 3) break
}
cat(sprintf('{"seconds": %.9g, "estimates": [%s]}\n', median(seconds),
            paste(sprintf("%.15g", estimates), collapse = ", ")))
