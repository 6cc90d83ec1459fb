"""Problem, extended network, plan, compiled kernels, readouts. Private: import `Decoder` from `qec_mite`."""
