"""Warning of labels that may not mean what they seem to, in the columns that a model reads as labels."""

from collections.abc import Iterator

import pandas as pd

from bayes_panels.data import labels
from bayes_panels.errors import warn
from bayes_panels.formula.design import Design


def check_labels(
    given: pd.DataFrame, admitted: pd.DataFrame, keys: set[str], designs: list[Design], declared: set[str]
) -> None:
    """`keys` name units and groups. `given` is the caller's table, and `admitted` the columns that the model uses."""
    for note in dict.fromkeys(filter(None, _notes(given, admitted, keys, designs, declared))):
        warn(note)


def _notes(
    given: pd.DataFrame, admitted: pd.DataFrame, keys: set[str], designs: list[Design], declared: set[str]
) -> Iterator[str | None]:
    factors = [own for design in designs for text, own in design.expressions.items() if design.is_factor(text)]
    unasked = {name for own in factors if own.functions <= {"lag"} for name in own.names | own.lagged}
    as_labels = keys | {name for own in factors for name in own.names | own.lagged}
    for name, values in admitted.items():
        if name in as_labels:
            yield labels.read_as_one_note(given, name)
        if name not in declared and (texts := labels.distinct_texts(values)) is not None:
            yield labels.twins_note(values, texts)
            yield labels.numbers_note(values, texts) if name in unasked else None
    for design in designs:
        for text, (absent, reference) in design.replaced_references.items():
            yield (
                f"{absent!r} is declared as the first level of {text}, but no row with a response has it. The "
                f"reference is {reference!r} instead, so each coefficient of {text} is a difference from that. To "
                f"say so, leave {absent!r} out of the levels."
            )
