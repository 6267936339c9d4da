# Writes chains.csv and coda.csv beside itself: Rscript make_coda.R, with R's coda 0.19-4.
library(coda)
set.seed(1)
ar1 <- function(phi) as.numeric(arima.sim(list(ar = phi), 400))
x <- round(cbind(
  steady = 5 + ar1(0.5), slow = 4 + ar1(0.9), centred = ar1(-0.3),
  settling = 5 + ar1(0.3) + 6 * exp(-(1:400) / 25), drifting = 5 + ar1(0.2) + (1:400) / 500
), 4)
write.csv(x, "chains.csv", row.names = FALSE, quote = FALSE)
# The shrink factor is of each chain taken with the two that follow it, cyclically.
shrink <- sapply(0:4, function(k) {
  chains <- lapply((k + 0:2) %% 5 + 1, function(j) mcmc(x[, j]))
  gelman.diag(mcmc.list(chains), autoburnin = FALSE)$psrf[1]
})
write.csv(cbind(unclass(heidel.diag(mcmc(x))), shrink), "coda.csv", quote = FALSE)
