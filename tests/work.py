"""A bound on work that does not depend on the machine or its load: the number of calls, not the seconds."""

import cProfile
import os
from contextlib import contextmanager

import formulaic

import bayes_panels

COUNTED = tuple(os.path.dirname(package.__file__) + os.sep for package in (bayes_panels, formulaic))


@contextmanager
def at_most(calls):
    """Counts the calls of our own functions and of the formula library's, and so not those of the compiler."""
    with cProfile.Profile() as profile:
        yield
    own = [entry for entry in profile.getstats() if getattr(entry.code, "co_filename", "").startswith(COUNTED)]
    assert 0 < sum(entry.callcount for entry in own) <= calls
