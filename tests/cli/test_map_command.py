"""A GeoJSON file gives the command a model's borders, and the outlines of its map."""

import json
from pathlib import Path

import bayes_panels as bp
from tests.api.test_map import GEOJSON, rows

FIT = (
    "fit rows.csv --formula \"cases ~ offset(log(people)) + ar1(per=area, graph='W')\" --family poisson --time month "
    "--unit area --method laplace --array W=areas.geojson --out fit.nc"
)


def test_a_fit_takes_its_borders_from_the_file_that_it_is_drawn_on(run):
    rows().query("age == 'young'").to_csv("rows.csv", index=False)
    Path("areas.geojson").write_text(json.dumps(GEOJSON))
    status, _, error = run(FIT)
    assert status == 2 and "--map-key" in error
    assert run(f"{FIT} --map-key code")[0] == 0
    assert "on the map W (1 without data, 1 alone)" in str(bp.load("fit.nc").model)

    Path("areas.geojson").write_text(json.dumps(GEOJSON).replace('"code"', '"area"'))
    pictures = set()
    for flags in ("", "--term ar1", "--at 2024-02-01", "--horizon 2"):
        assert run(f"map fit.nc areas.geojson --plot map.png {flags}")[0] == 0
        pictures.add(Path("map.png").read_bytes())
    assert len(pictures) == 4
    assert "would replace an input" in run("map fit.nc areas.geojson --plot areas.geojson")[2]
