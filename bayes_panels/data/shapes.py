"""The outlines of a map's areas and the borders between them, through shapely."""

import json
import os
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.data.frames import as_frame, column, neighbour_pairs
from bayes_panels.data.labelled import texts
from bayes_panels.data.tables.source import read_bytes, unpack
from bayes_panels.errors import InputError, listing, suggest, warn

GEOMETRY = "geometry"
GEOJSON_FILE = re.compile(r"\.(geo)?json(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)


def require_shapely() -> ModuleType:
    try:
        import shapely
    except ImportError:
        raise InputError('Maps need the library shapely. Install it: pip install "bayes-panels[maps]"') from None
    return shapely


def read_features(source: Any) -> pd.DataFrame:
    """Return a row for each feature, with its properties and its `geometry`."""
    if isinstance(source, str | os.PathLike):
        try:
            return _of_geojson(_parsed(os.fspath(source)))
        except InputError as error:
            raise InputError(f"{os.fspath(source)}: {error}") from None
    if isinstance(source, Mapping) and isinstance(source.get("type"), str):
        return _of_geojson(source)
    features = as_frame(source, "source")
    column(features, GEOMETRY, "map")
    return features.reset_index(drop=features.index.name in (None, *features.columns))


def _parsed(path: str) -> Any:
    content = unpack(read_bytes(path), None)
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not GeoJSON ({error}). Convert it, or pass what geopandas.read_file gives.") from None


def _of_geojson(content: Any) -> pd.DataFrame:
    features = content.get("features") if isinstance(content, Mapping) else None
    if not (
        isinstance(features, list | tuple) and features and all(isinstance(feature, Mapping) for feature in features)
    ):
        raise InputError("It must be a GeoJSON FeatureCollection, with a feature for each area. Save it as one.")
    rows = []
    for feature in features:
        properties = feature.get("properties")
        rows.append({"id": feature["id"]} if "id" in feature else {})
        rows[-1] |= {**(properties if isinstance(properties, Mapping) else {}), GEOMETRY: feature.get(GEOMETRY)}
    return pd.DataFrame(rows, dtype=object)


def outlines_of(features: pd.DataFrame, key: str | None) -> pd.Series:
    """Return a shapely geometry for each area, by its label as text. Features with one label are one area."""
    shapely = require_shapely()
    properties = [name for name in features.columns if name != GEOMETRY]
    key = _sole_key(features, properties) if key is None else key
    if key not in properties:
        raise InputError(f"The map has no property {key!r}. {suggest(key, properties, 'properties')}")
    labels = _labels(features[key])
    if (labels == "").any():
        raise InputError(f"Feature {(labels == '').argmax()} of the map has no {key}. Give every feature one.")
    parts: dict[str, list] = {}
    for label, geometry in zip(labels, features[GEOMETRY], strict=True):
        parts.setdefault(label, []).append(_outline(label, geometry))
    outlines = [pieces[0] if len(pieces) == 1 else shapely.union_all(pieces) for pieces in parts.values()]
    return pd.Series(outlines, pd.Index(list(parts), dtype=object, name=key), dtype=object)


def _labels(values: pd.Series) -> pd.Index:
    return texts(value if pd.api.types.is_scalar(value) else None for value in values)


def _sole_key(features: pd.DataFrame, properties: list[str]) -> str:
    distinct = [name for name in properties if (labels := _labels(features[name])).is_unique and "" not in labels]
    if len(distinct) != 1:
        shown = [f"{name} (such as {_labels(features[name])[0]!r})" for name in distinct or properties]
        raise InputError(
            "Name the property that holds the areas' labels, as in bp.Map(file, 'code') or --map-key code. The map "
            f"has {listing(shown, 12) or 'none'}."
        )
    return distinct[0]


def polygons_of(outline: Any) -> list[Any]:
    """Return the polygons of a geometry, which may be a collection."""
    if outline.geom_type == "Polygon":
        return [] if outline.is_empty else [outline]
    return [polygon for part in getattr(outline, "geoms", ()) for polygon in polygons_of(part)]


def _outline(label: str, given: Any) -> Any:
    """Read GeoJSON, well-known text or a shapely geometry. An outline that crosses itself is split where it does."""
    shapely = require_shapely()
    try:
        geometry = shapely.from_wkt(given) if isinstance(given, str) else shapely.geometry.shape(given)
        polygons = polygons_of(shapely.make_valid(shapely.force_2d(geometry)))
    except (shapely.errors.ShapelyError, AttributeError, IndexError, KeyError, TypeError, ValueError):
        polygons = []
    if not polygons:
        raise InputError(f"The area {label!r} of the map has no polygon that can be read. Give it one, or remove it.")
    return shapely.MultiPolygon(polygons)


def borders_of(outlines: pd.Series, tolerance: float) -> pd.DataFrame:
    """Return each pair of areas within `tolerance` of each other once, and a row without a neighbour for an island."""
    shapes = outlines.to_numpy()
    rule = {"predicate": "dwithin", "distance": tolerance} if tolerance else {"predicate": "intersects"}
    first, second = require_shapely().STRtree(shapes).query(shapes, **rule)
    pairs = sorted(zip(first[first < second], second[first < second], strict=True))
    labels = outlines.index
    islands = labels[np.bincount(first, minlength=len(labels)) < 2]
    if len(islands) > len(labels) / 2:
        warn(
            f"{len(islands):,} of the map's {len(labels):,} areas touch no other. If its outlines leave gaps between "
            "neighbours, give borders() a `tolerance` that bridges them."
        )
    neighbours: dict[str, list[str]] = {}
    for one, other in pairs:
        neighbours.setdefault(labels[one], []).append(labels[other])
    return neighbour_pairs(neighbours | {island: [] for island in islands})
