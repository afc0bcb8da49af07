"""Each paper's model in plain PyMC, to copy and change. Run one with `python -m model_zoo.in_pymc.NAME`.

A page has its `data`, the model `by_hand`, and the same model `by_formula`. Tests hold their log-densities equal.
"""
