# The simulated data sets behind the recordings. Each is written to data/<name>.csv.

simulate_trial <- function(seed, n, intercept = 0.8, follow_up = 6) {
  set.seed(seed)
  trial <- data.frame(
    x = round(rnorm(n), 2),
    z = rbinom(n, 1, 0.5),
    age = round(runif(n, 35, 80)),
    dose = round(exp(rnorm(n, 0, 0.5)), 2),
    exposure = round(runif(n, -0.5, 0.5), 2),
    stage = sample(c("early", "late", "middle"), n, replace = TRUE)
  )
  uncured <- runif(n) < plogis(intercept + 0.8 * trial$x - 0.6 * trial$z)
  rate <- exp(0.4 * trial$x - 0.5 * trial$z + 0.3 * (trial$stage == "late"))
  onset <- ifelse(uncured, pmin(rweibull(n, 1.4, rate^(-1 / 1.4)), 4), Inf)
  censoring <- runif(n, 0.05, follow_up)
  cbind(time = round(pmin(onset, censoring), 5), status = as.integer(onset <= censoring), trial)
}

simulate_all <- function() {
  sets <- list(
    plain = simulate_trial(1, 150, follow_up = 10),
    ties = simulate_trial(2, 150, follow_up = 10),
    near_ties = simulate_trial(3, 150, follow_up = 10),
    heavy = simulate_trial(4, 250, intercept = -1.5, follow_up = 5),
    few_events = simulate_trial(5, 50, intercept = -1, follow_up = 8),
    short = simulate_trial(6, 120, follow_up = 2.5),
    gaps = simulate_trial(7, 120, follow_up = 10)
  )
  sets$ties$time <- ceiling(sets$ties$time * 4)
  # Follow-up as exit age minus entry age: equal times then differ in their last digits.
  entry <- sets$near_ties$age + sets$near_ties$dose
  sets$near_ties$time <- (entry + ceiling(sets$near_ties$time * 10) / 10) - entry
  # Times so small that coxph's absolute tolerance merges many of them.
  sets$tiny_times <- transform(sets$plain, time = time * 1e-6)
  sets$separated <- transform(sets$plain, z = as.integer(status == 1 & x > 0.5))
  sets$gaps$x[c(3, 40)] <- NA
  sets$gaps$dose[c(7, 40, 90)] <- NA
  sets
}

# The shortest of 15 or 17 digits that reads back as the same number.
write_exactly <- function(data, path) {
  for (name in names(data)[vapply(data, is.double, TRUE)]) {
    value <- data[[name]]
    known <- !is.na(value)
    text <- sprintf("%.15g", value[known])
    data[[name]][known] <- ifelse(as.double(text) == value[known], text, sprintf("%.17g", value[known]))
  }
  write.csv(data, path, row.names = FALSE, quote = FALSE, na = "")
}
