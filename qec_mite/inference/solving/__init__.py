"""The machinery under every kind of inference: contractions, messages and ln Z."""
