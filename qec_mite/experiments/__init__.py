"""Monte Carlo studies of decoders: sweeps, their results, statistics, threshold fits and plots."""
