"""The programs that the benchmarks run beside this library."""
