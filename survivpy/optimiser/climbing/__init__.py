"""One climb, or a batch of them, from given points to stationary ones."""
