"""The largest problems that the package accepts. Readers check these before they allocate."""

MAX_CHECKS = 2_000_000
MAX_COLUMNS = 10_000_000
MAX_OBSERVABLES = 100_000
MAX_ENTRIES = 50_000_000  # ones in a matrix
