"""Late reports: from a table of reports to the cells of time and delay that a nowcast models."""
