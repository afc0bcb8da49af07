"""Warning of labels that may not mean what they seem to, in the columns that a model reads as labels."""

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa

from bayes_panels.data import labels
from bayes_panels.data.labelled import levels_of, texts
from bayes_panels.errors import warn
from bayes_panels.formula.design import Design


def check_labels(
    given: pd.DataFrame, admitted: pd.DataFrame, keys: set[str], designs: list[Design], declared: set[str]
) -> None:
    """Warn of doubtful labels.

    `keys` name units and groups. `given` is the caller's table, and `admitted` has the columns that the model uses.
    """
    for note in dict.fromkeys(filter(None, _notes(given, admitted, keys, designs, declared))):
        warn(note)


def check_array_labels(arrays: dict[str, pd.DataFrame], admitted: pd.DataFrame, keys: set[str]) -> None:
    """Warn of two spellings of one level in a graph or a covariance, unless the data have both."""
    in_data = [texts(admitted[name].unique()) for name in keys if arrays and name in admitted]
    for name, table in arrays.items():
        levels = levels_of(table).rename(name)
        spellings = labels.bare(pa.array(levels.tolist(), pa.large_string())).to_numpy(zero_copy_only=False)
        is_spare = ~levels.isin([label for column_labels in in_data for label in column_labels]).to_numpy()
        doubtful = levels[pd.Index(spellings).isin(spellings[is_spare])]
        if note := labels.twins_note(doubtful, pa.array(doubtful.tolist(), pa.large_string()), can_declare=False):
            warn(note)


def _notes(
    given: pd.DataFrame, admitted: pd.DataFrame, keys: set[str], designs: list[Design], declared: set[str]
) -> Iterator[str | None]:
    factors = [factor for design in designs for text, factor in design.expressions.items() if design.is_factor(text)]
    unasked = {name for factor in factors if factor.functions <= {"lag"} for name in factor.names | factor.lagged}
    as_labels = keys | {name for factor in factors for name in factor.names | factor.lagged}
    for name, values in admitted.items():
        if name in as_labels:
            yield labels.read_as_one_note(given, name)
        if name not in declared and (distinct := labels.distinct_texts(values)) is not None:
            yield labels.twins_note(values, distinct)
            yield labels.numbers_note(values, distinct) if name in unasked else None
    for design in designs:
        for text, (absent, reference) in design.replaced_references.items():
            yield (
                f"{absent!r} is declared as the first level of {text}, but no row with a response has it. The "
                f"reference is {reference!r} instead, so each coefficient of {text} is a difference from that. To "
                f"say so, leave {absent!r} out of the levels."
            )
