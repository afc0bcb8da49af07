"""Which release's rules a model is read by.

A saved fit holds numbers that belong to one reading of its formula, table and times. Where a later release reads
the same input differently, it asks for the model's conventions, and keeps the old reading for an old fit.
"""

FIRST = 1  # Fits saved in format 1 follow these.
SECOND = 2  # Fits saved in format 2 follow these.
CURRENT = 3
