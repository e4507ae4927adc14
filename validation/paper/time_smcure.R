# Arguments come in threes: a CSV file, a formula and a cure formula.
# Prints the CPU seconds of one smcure fit to each, without the bootstrap.
suppressPackageStartupMessages({
  library(survival)
  library(smcure)
})
jobs <- matrix(commandArgs(trailingOnly = TRUE), nrow = 3)

seconds <- function(job) {
  data <- read.csv(job[1])
  used <- system.time(capture.output(suppressWarnings(
    smcure(as.formula(job[2]), as.formula(job[3]), data = data, model = "ph", Var = FALSE)
  )))
  used[["user.self"]] + used[["sys.self"]]
}

invisible(seconds(jobs[, 1]))  # R compiles functions on their first use.
cat(apply(jobs, 2, seconds), sep = "\n")
