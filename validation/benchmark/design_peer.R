# Time curephEM or penPHcure on a CSV file, and print one line of JSON. Arguments: package, file.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
suppressMessages({
  library(survival)
  library(package, character.only = TRUE)
})
data <- read.csv(arguments[2])
# curephEM counts those who outlast `end` as cured, so this gives it the same zero tail.
plateau <- max(data$stop[data$status == 1]) + 1e-9

estimate <- function() {
  if (package == "curephEM") {
    fit <- cureph(Surv.cure(start, stop, status, origin = 0, end = plateau) ~ x + arm, data = data)
    return(unlist(fit$coefficients))
  }
  fit <- penPHcure(Surv(start, stop, status) ~ x + arm + marker, ~ x + arm, data,
                   ties = "breslow", print.details = FALSE)
  c(fit$b, fit$beta)
}

seconds <- numeric()
while (length(seconds) < 9 && sum(seconds) < 3) {
  started <- Sys.time()
  capture.output(estimates <- estimate())
  seconds <- c(seconds, as.numeric(Sys.time() - started, units = "secs"))
}
cat(sprintf('{"seconds": %.9g, "estimates": [%s]}\n', median(seconds),
            paste(sprintf("%.15g", estimates), collapse = ", ")))
