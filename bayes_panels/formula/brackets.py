"""Finding the pieces of a formula's text that stand outside brackets and quotes."""

import re
from collections.abc import Iterator

from bayes_panels.errors import InputError

DEEPEST_NESTING = 20
CLOSERS = {"(": ")", "[": "]", "{": "}"}


def split(text: str, separators: str) -> list[tuple[str, str]]:
    """Return the pieces between separators that stand outside brackets and quotes, each with the one before it."""
    cuts = [at for at, depth in unquoted(text) if depth == 0 and text[at] in separators]
    return [
        (text[start] if start >= 0 else "", text[start + 1 : end].strip())
        for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)
    ]


def unquoted(text: str) -> Iterator[tuple[int, int]]:
    """Yield each position outside quotes, with the number of brackets that enclose it."""
    expected: list[str] = []
    quote = ""
    for at, char in enumerate(text):
        if quote:
            quote = "" if char == quote else quote
        elif char in "`'\"":
            quote = char
        else:
            if char in CLOSERS.values() and (not expected or expected.pop() != char):
                raise InputError(f"The {char!r} in {text[max(0, at - 30) : at + 1]!r} closes nothing.")
            yield at, len(expected)
            if char in CLOSERS:
                expected.append(CLOSERS[char])
                if len(expected) > DEEPEST_NESTING:
                    raise InputError(f"The formula nests brackets deeper than the limit, {DEEPEST_NESTING}.")
    if quote or expected:
        raise InputError(f"{text!r} lacks a closing {quote or expected[-1]!r}.")


def as_call(piece: str) -> tuple[str | None, str]:
    """Return the name (empty for bare brackets) and the inside of a piece that is one call."""
    call = re.fullmatch(r"(\w*)\s*\((.*)\)", piece, re.DOTALL)
    if call and sum(depth == 0 and piece[at] == ")" for at, depth in unquoted(piece)) == 1:
        return call[1], call[2]
    return None, piece
