# The improved Farrington method (Noufaily et al. 2013), fitted to each place by itself.
# Usage: Rscript farrington.R COUNTS WANTED OUT. COUNTS and WANTED are tables of weeks by places.
# OUT gets the mean and the dispersion of each wanted week and place, numbered from 0.
suppressMessages(library(surveillance))
paths <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.table(paths[1]))
wanted <- as.matrix(read.table(paths[2])) > 0

years_before <- function(weeks) pmin(5, (weeks - 4) %/% 52)

fit <- function(weeks, place) {
  control <- list(
    range = weeks, b = years_before(weeks[1]), w = 3, noPeriods = 10,
    pastWeeksNotIncluded = 26, weightsThreshold = 2.58, pThresholdTrend = 1,
    thresholdMethod = "nbPlugin", limit54 = c(0, 4)
  )
  series <- sts(counts[, place], frequency = 52)
  invisible(capture.output(found <- suppressWarnings(farringtonFlexible(series, control))))
  cbind(weeks - 1, place - 1, c(found@control$mu0Vector), c(found@control$phiVector))
}

rows <- list()
for (place in seq_len(ncol(counts))) {
  weeks <- which(wanted[, place])
  # A range must have no holes, and one number of past years.
  runs <- split(weeks, list(weeks - seq_along(weeks), years_before(weeks)), drop = TRUE)
  rows <- c(rows, lapply(runs, fit, place))
}
write.table(do.call(rbind, rows), paths[3], row.names = FALSE, col.names = FALSE, na = "nan")
