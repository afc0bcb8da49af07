"""Text on its way to a terminal."""

import re


def harmless(text: str) -> str:
    """Spell out control characters, so that a label from a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
