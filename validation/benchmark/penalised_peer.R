# Time intsurv's default lasso path on a CSV file, and print one line of JSON. For each point it has
# the incidence's and the latency's penalty, the log-likelihood, and both parts' coefficients.
suppressMessages(library(intsurv))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
x <- as.matrix(data[-(1:2)])

seconds <- numeric()
while (length(seconds) < 9 && sum(seconds) < 3) {
  spent <- system.time(fit <- cox_cure_net.fit(x, x, data$time, data$status))
  seconds <- c(seconds, spent[["user.self"]] + spent[["sys.self"]])
}
points <- cbind(fit$penalty$lambda_mat[, c(3, 1)], -fit$model$negLogL, fit$cure_coef, fit$surv_coef)
cat(sprintf('{"seconds": %.9g, "estimates": [%s]}\n', median(seconds),
            paste(sprintf("%.15g", t(points)), collapse = ", ")))
