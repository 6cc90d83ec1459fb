"""Everything that Numba compiles. Kernels allocate nothing: they work in arrays that the caller made."""
