// The Cormack-Jolly-Seber likelihood of animals whose survival depends on the year and on their mass, for TMB.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(caught);  // a column for each animal
  DATA_VECTOR(mass);
  PARAMETER_VECTOR(survival);  // logits, for each interval
  PARAMETER_VECTOR(capture);
  PARAMETER(linear);
  PARAMETER(quadratic);

  int occasions = caught.rows();
  vector<Type> p = invlogit(capture), q = Type(1) - p, log_p = log(p), log_q = log(q);
  Type loss = 0;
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
