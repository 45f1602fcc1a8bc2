// The likelihood of rows.cpp, with the years of survival and of capture as normal random effects, for TMB.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(caught);  // a column for each animal
  DATA_VECTOR(mass);
  PARAMETER_VECTOR(centre);  // of the logits of survival, and of capture
  PARAMETER_VECTOR(log_sd);
  PARAMETER(linear);
  PARAMETER(quadratic);
  PARAMETER_VECTOR(survival);  // logits, for each interval
  PARAMETER_VECTOR(capture);

  int occasions = caught.rows();
  vector<Type> p = invlogit(capture), q = Type(1) - p, log_p = log(p), log_q = log(q);
  Type loss = -dnorm(survival, centre(0), exp(log_sd(0)), true).sum();
  loss -= dnorm(capture, centre(1), exp(log_sd(1)), true).sum();
  for (int animal = 0; animal < mass.size(); animal++) {
    int marked = 0, latest = occasions - 1;
    while (!caught(marked, animal)) marked++;
    while (!caught(latest, animal)) latest--;
    Type shift = (linear + quadratic * mass(animal)) * mass(animal), unseen = 1;
    for (int t = marked; t < latest; t++)
      loss -= log(invlogit(survival(t) + shift)) + (caught(t + 1, animal) ? log_p(t) : log_q(t));
    for (int t = occasions - 2; t >= latest; t--) unseen = 1 - invlogit(survival(t) + shift) * (1 - q(t) * unseen);
    loss -= log(unseen);
  }
  return loss;
}
