"""The HTML report, and the short forms that a notebook shows."""
