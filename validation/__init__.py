"""These scripts take too long for the tests. Run a script from the repository's root with `python -m`.

`benchmarks` measures speed and memory, and `studies` and `calibration` measure accuracy. `papers` repeats published
tables. `helpers` holds the code that they share, and `peers` runs the programs that they are compared with.
The folder results/ holds each script's whole output, of which the manual shows a summary.
"""
