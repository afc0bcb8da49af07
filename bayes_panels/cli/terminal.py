"""Text on its way to a terminal."""

import re


def harmless(text: str) -> str:
    """With control characters spelled out: a label from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
