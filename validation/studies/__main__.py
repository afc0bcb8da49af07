"""Rerun the studies. Each writes its own section of a page under docs/."""

from validation.helpers import scripts

if __name__ == "__main__":
    scripts.run_package("studies", __doc__)
