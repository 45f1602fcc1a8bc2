// Poisson counts whose log mean is autoregressive, for TMB. The states are the effects, which keeps it sparse.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(pairs);
  PARAMETER(level);
  PARAMETER(logit_kept);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(state);

  Type loss = 0, kept = invlogit(logit_kept), sd = exp(log_sd);
  for (int i = 0; i < pairs.size(); i++) {
    loss -= dnorm(state(i), i ? kept * state(i - 1) : Type(0), sd, true);
    loss -= dpois(pairs(i), exp(level + state(i)), true);
  }
  return loss;
}
