"""The benchmarks run these other programs beside this library."""
