"""One model for any panel of disease counts: Held and Paul's endemic-epidemic model, with Bracher and Held's lags.

Nothing in it is chosen from the counts. Each unit's departure from the others, and the shape of each season, shrink
towards nothing unless the counts speak for them.
"""

import re
from collections.abc import Iterable

# A season rarely moves a part more than threefold. The wider defaults cost where most counts are zero.
MODEST = "Normal(0, 0.5)"


def epidemic_lags(period: float | None) -> int:
    """The lags reach back five weeks, but from 3 to 35 steps."""
    return min(max(3, round(5 * (period or 0) / 52)), 35)


def epidemic_formula(
    count: str, fixed: list[str], t: str, period: float | None, lags: int, unit: str | None, graph: str | None
) -> str:
    """`fixed` holds any other terms of the endemic part. Without a `period` there is no season."""
    wave = [f"harmonics({t}, {period:g}, 1)"] if period else []
    season = [f"harmonics({t}, {period:g}, {2 if period > 4 else 1})"] if period else []
    own_wave = [f"({' + '.join(['1', *wave])} {'||' if wave else '|'} {unit})"] if unit else []
    epidemic = f"epidemic({f'{graph!r}, ' if graph else ''}lags={lags})"
    parts = [f"{count} ~ {' + '.join([*fixed, *season, *own_wave, epidemic])}"]
    if terms := " + ".join([*wave, *([f"(1 | {unit})"] if unit else [])]):
        parts += [f"{name} ~ {terms}" for name in ("epidemic_own", *["epidemic_spread"] * bool(graph), "nb_alpha")]
    return "; ".join(parts)


def modest_seasons(labels: Iterable[str]) -> dict[str, str]:
    """Return the priors of all seasonal coefficients but the endemic part's first harmonic."""
    return {label: MODEST for label in labels if re.search(r"_beta\[.*_(cos|sin)1\]|^beta\[.*_(cos|sin)2\]", label)}
