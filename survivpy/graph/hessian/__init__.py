"""Second derivatives of a tape, as one sparse triangular system, and the ways of solving it for a matrix."""
