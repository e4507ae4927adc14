# Time flexsurvcure on a CSV file, and print one line of JSON with its log-likelihood.
# Arguments: the file, the distribution, its parameter that takes covariates, and starting values.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(flexsurvcure))
data <- read.csv(arguments[1])
latency <- setNames(list(~ x + arm), arguments[3])
inits <- as.numeric(arguments[-(1:3)])

seconds <- numeric()
while (length(seconds) < 9 && sum(seconds) < 3) {
  spent <- system.time(fit <- flexsurvcure(Surv(stop, status) ~ x + arm, data,
                                           dist = arguments[2], anc = latency, inits = inits))
  seconds <- c(seconds, spent[["user.self"]] + spent[["sys.self"]])
}
stopifnot(is.finite(fit$cov))
cat(sprintf('{"seconds": %.9g, "estimates": [%.15g]}\n', median(seconds),
            fit$loglik))
