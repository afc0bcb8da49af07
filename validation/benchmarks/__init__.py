"""Each module measures speed or memory, and writes its section of docs/benchmarks.md."""
