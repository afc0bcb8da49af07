"""Rerun the benchmarks, on an idle machine. Each writes its own section of docs/benchmarks.md."""

from validation.helpers import scripts

if __name__ == "__main__":
    scripts.run_package("benchmarks", __doc__)
