# Fits years.cpp or series.cpp, whichever is named, with standard errors, and prints the log-likelihood.
library(TMB)
template <- commandArgs(TRUE)
dyn.load(dynlib(template))
if (template == "years") {
  animals <- read.csv("wide.csv")
  caught <- t(as.matrix(animals[startsWith(names(animals), "y")]))
  level <- rep(0, nrow(caught) - 1)
  model <- MakeADFun(list(caught = caught, mass = animals$mass),
                     list(centre = c(0, 0), log_sd = c(-1, -1), linear = 0, quadratic = 0, survival = level, capture = level),
                     random = c("survival", "capture"), DLL = template, silent = TRUE)
} else {
  pairs <- read.csv("series.csv")$pairs
  model <- MakeADFun(list(pairs = pairs), list(level = 0, logit_kept = 0, log_sd = -1, state = 0 * pairs),
                     random = "state", DLL = template, silent = TRUE)
}
found <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 5000, eval.max = 10000))
found$se <- sdreport(model)
cat(sprintf("%.4f\n", -found$objective))
