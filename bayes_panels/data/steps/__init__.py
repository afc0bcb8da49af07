"""Calendars, and what one step is in each. `data/time_axis.py` chooses among them."""
