"""Turn the R objects behind the example data sets into the columns of their tidy files."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class _Series(NamedTuple):
    """Holds one of R's time series, whose times are among its attributes."""

    values: Any
    attributes: Mapping[str, Any]


def read(name: str, path: Path, r_object: str) -> pd.DataFrame:
    """Return the object `r_object` of an R data file, as the rows and columns of the data set `name`."""
    import rdata

    with warnings.catch_warnings():
        # Classes such as POSIXct and tbl_df arrive as their plain contents, which is all that is needed.
        warnings.filterwarnings("ignore", message="Missing constructor")
        constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "ts": _Series, "zoo": _Series}
        content = rdata.read_rda(path, constructor_dict=constructors, default_encoding="utf_8")[r_object]
    return _TIDIERS[name](content) if name in _TIDIERS else content


def _boat_race(races: pd.DataFrame) -> pd.DataFrame:
    return races.rename(columns={"Year": "year", "Camwin": "cambridge_win", "Diff": "weight_diff_lb"})


def _migraine(diaries: pd.DataFrame) -> pd.DataFrame:
    return diaries.assign(headache=diaries["headache"] == "yes")


def _ozone(hours: pd.DataFrame) -> pd.DataFrame:
    return hours.assign(timestamp=pd.to_datetime(hours["date"], unit="s"))


def _political_terror(countries: pd.DataFrame) -> pd.DataFrame:
    return countries.rename(
        columns={
            "StateName": "country",
            "Year": "year",
            "Amnesty": "terror",
            "conflict_binary": "conflict",
            "pop": "population_thousands",
            "rgdpna_pc": "gdp_per_capita",
        }
    )


def _robbery(months: pd.DataFrame) -> pd.DataFrame:
    return months.assign(Date=pd.to_datetime(months["Date"].astype(str), format="%m/%d/%Y"))


def _tokyo_rainfall(rainy: np.ndarray) -> pd.DataFrame:
    day = np.arange(1, len(rainy) + 1)
    leap_day = 60
    return pd.DataFrame({"day": day, "rainy": rainy, "years": np.where(day == leap_day, 1, 2)})


def _swiss_ili(weeks: _Series) -> pd.DataFrame:
    dates = pd.to_datetime(weeks.attributes["index"], unit="D")
    christmas = dates.isocalendar()["week"].to_numpy() == 52
    return pd.DataFrame({"t": range(1, len(dates) + 1), "date": dates, "cases": weeks.values, "christmas": christmas})


def _car_parts(sales: _Series) -> pd.DataFrame:
    months = pd.date_range("1998-01-01", periods=len(sales.values), freq="MS")
    rows = pd.MultiIndex.from_product([_column_names(sales.values), months], names=["part", "month"])
    return rows.to_frame(index=False).assign(sold=_column_after_column(sales.values))


def _weekly_cases(counts: Any) -> pd.DataFrame:
    """Tidy an `sts` object of the package surveillance, which has a column for each district."""
    times = range(1, len(counts.observed) + 1)
    rows = pd.MultiIndex.from_product([_column_names(counts.observed), times], names=["district", "t"])
    table = rows.to_frame(index=False)
    first_year, first_week = counts.start
    years, weeks = np.divmod(first_week - 1 + table["t"] - 1, counts.freq.item())
    table["year"] = first_year + years
    table["week"] = weeks + 1
    table["cases"] = _column_after_column(counts.observed)
    table["population_share"] = _significant(_column_after_column(counts.populationFrac), 6)
    return table.dropna(subset="cases")  # The dengue series ends in padding.


def _borders(counts: Any) -> pd.DataFrame:
    """Return each pair of neighbours once. The matrix holds 1 for them, and 0 or a distance for the others."""
    districts = _column_names(counts.observed)
    later, earlier = np.nonzero(np.tril(np.asarray(counts.neighbourhood) == 1))
    return pd.DataFrame({"a": districts[earlier], "b": districts[later]})


def _hospital(counts: _Series) -> pd.DataFrame:
    """Number the series, since their names in R repeat."""
    n_months, n_series = counts.values.shape
    months = pd.date_range("2000-01-01", periods=n_months, freq="MS")
    rows = pd.MultiIndex.from_product([range(1, n_series + 1), months], names=["series", "month"])
    return rows.to_frame(index=False).assign(patients=_column_after_column(counts.values))


def _dengue_reports(cases: pd.DataFrame) -> pd.DataFrame:
    weeks = cases[["onset_week", "report_week"]].apply(pd.to_datetime, unit="D")
    return weeks.value_counts().sort_index(level=["report_week", "onset_week"]).reset_index(name="cases")


def _chicago(days: pd.DataFrame) -> pd.DataFrame:
    measured = {name: _significant(days[name], 15) for name in ("temp", "dptp", "rhum", "pm10", "o3")}
    return days.assign(date=pd.to_datetime(days["date"], unit="D"), **measured)


def _glasgow(zones: pd.DataFrame) -> pd.DataFrame:
    return zones.assign(**{name: _significant(zones[name], 15) for name in ("expected", "pm10", "jsa", "price")})


def _shared_vertices(zones: pd.DataFrame) -> pd.DataFrame:
    """Return each pair of zones that share a vertex once. A zone is a list of polygons, each a list of rings."""
    vertices = pd.concat(
        pd.DataFrame(ring, columns=["x", "y"]).assign(zone=zone)
        for zone, polygons in zip(zones["IZ"], zones["geometry"], strict=True)
        for polygon in polygons
        for ring in polygon
    )
    pairs = vertices.merge(vertices, on=["x", "y"])[["zone_x", "zone_y"]].set_axis(["from", "to"], axis="columns")
    return pairs[pairs["from"] < pairs["to"]].drop_duplicates().sort_values(["from", "to"])


def _well_known_text(zones: pd.DataFrame) -> pd.DataFrame:
    """Write each zone's polygons as the text that GIS programs read."""

    def bracketed(nested: Any) -> str:
        if isinstance(nested, np.ndarray) and nested.ndim == 1:
            return " ".join(map(repr, nested.tolist()))
        return f"({', '.join(map(bracketed, nested))})"

    return zones.assign(geometry=[f"MULTIPOLYGON {bracketed(polygons)}" for polygons in zones["geometry"]])


def _puerto_rico(strata: pd.DataFrame) -> pd.DataFrame:
    days = strata.groupby("date", as_index=False)[["outcome", "population"]].sum().round()
    return days.assign(date=pd.to_datetime(days["date"], unit="D"))


def _significant(values: Iterable[float], digits: int) -> list[float]:
    """Keep the digits that the tidy file has, so that every route gives the same frame."""
    return [float(f"{value:.{digits}g}") for value in values]


def _column_names(matrix: Any) -> np.ndarray:
    return matrix[matrix.dims[1]].to_numpy()


def _column_after_column(matrix: Any) -> np.ndarray:
    return np.asarray(matrix).ravel(order="F")


_TIDIERS: dict[str, Callable[[Any], pd.DataFrame]] = {
    "boat_race_weights": _boat_race,
    "migraine": _migraine,
    "ozone_marylebone": _ozone,
    "political_terror": _political_terror,
    "robbery": _robbery,
    "tokyo_rainfall": _tokyo_rainfall,
    "berlin_norovirus": _weekly_cases,
    "berlin_borders": _borders,
    "car_parts": _car_parts,
    "dengue_san_juan": _weekly_cases,
    "german_influenza": _weekly_cases,
    "german_influenza_borders": _borders,
    "swiss_ili": _swiss_ili,
    "hospital": _hospital,
    "dengue_pr_reports": _dengue_reports,
    "chicago_mortality": _chicago,
    "glasgow_respiratory": _glasgow,
    "glasgow_borders": _shared_vertices,
    "glasgow_zones": _well_known_text,
    "puerto_rico_deaths": _puerto_rico,
}
