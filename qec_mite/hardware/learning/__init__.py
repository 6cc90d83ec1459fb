"""Learn a noise model from shots, by expectation-maximisation over the errors that explain them."""
