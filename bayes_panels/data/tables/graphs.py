"""Lists of neighbours: the GAL files of GeoDa, spdep and PySAL, and the graph files of INLA."""

import re
from itertools import islice

import pandas as pd

from bayes_panels.data.frames import neighbour_pairs
from bayes_panels.errors import InputError

GRAPH_FILE = re.compile(r"\.(gal|graph|adj)(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)


def read_neighbours(text: str) -> pd.DataFrame:
    """Return the pairs of neighbours. After a header, both formats give each area, a count and so many neighbours."""
    header, _, body = text.strip().partition("\n")
    fields = header.split()
    stated = fields[1] if len(fields) > 1 and fields[0] == "0" else header.strip()
    if not stated.isdecimal():
        raise InputError(f"A GAL or INLA graph file begins with its number of areas, but this one with {header!r:.60}.")
    words = iter(body.split())
    neighbours = {}
    for area in words:
        count = next(words, "")
        listed = list(islice(words, int(count[:9]))) if count.isdecimal() else None
        if listed is None or len(listed) != int(count) or area in neighbours:
            raise InputError(
                f"The area {area!r} must occur once, with a count and so many neighbours. Correct its line."
            )
        neighbours[area] = listed
    if len(neighbours) != int(stated):
        raise InputError(f"It announces {stated} areas, but lists {len(neighbours)}. Check that the export finished.")
    return neighbour_pairs(neighbours)
