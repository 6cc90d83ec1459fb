"""Tables, priors, sparse matrices and shots in plain text."""
