# Fits rows.cpp to wide.csv, with standard errors, and prints the log-likelihood.
library(TMB)
animals <- read.csv("wide.csv")
caught <- t(as.matrix(animals[startsWith(names(animals), "y")]))
level <- rep(0, nrow(caught) - 1)

dyn.load(dynlib("rows"))
model <- MakeADFun(list(caught = caught, mass = animals$mass),
                   list(survival = level, capture = level, linear = 0, quadratic = 0), DLL = "rows", silent = TRUE)
found <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 5000, eval.max = 10000))
found$se <- sqrt(diag(solve(optimHess(found$par, model$fn, model$gr))))
cat(sprintf("%.4f\n", -found$objective))
