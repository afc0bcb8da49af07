"""The benchmarks and studies share these timers, models and page writers."""
