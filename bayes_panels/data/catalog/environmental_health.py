"""The data sets on what weather, pollution and disasters do to health."""

from bayes_panels.data.catalog.entry import DATE, GPL, REAL, TEXT, WHOLE, Dataset, pinned, typed

_LEE = "Lee, Rushworth and Napier (2018), Journal of Statistical Software 84(9)"
_GLASGOW_ZONES = pinned(
    "CARBayesdata", "GGHB.IZ.rda", "GGHB.IZ", "c614b012a4b961fbaf19911ef1f57f44fb1c66e096d2226a5e4b0e0cbf737a61"
)

ENVIRONMENTAL_HEALTH = {
    "chicago_mortality": Dataset(
        description="Daily deaths, weather and pollution in Chicago, 1987-2000",
        rows=5114,
        columns={"date": DATE}
        | typed(WHOLE, "time year month doy")
        | {"dow": TEXT}
        | typed(WHOLE, "death cvd resp")
        | typed(REAL, "temp dptp rhum pm10 o3"),
        source="R package dlnm (github.com/cran/dlnm), chicagoNMMAPS",
        licence=GPL,
        credit="The National Morbidity, Mortality and Air Pollution Study; "
        "Gasparrini (2011), Journal of Statistical Software 43(8)",
        csv="chicago_mortality.csv.gz",
        r_file=pinned(
            "dlnm",
            "chicagoNMMAPS.rda",
            "chicagoNMMAPS",
            "8218f662cfd3bc8263e2c6001f2df668b0beb980ef1082a1d5af18a501dbb07f",
        ),
    ),
    "glasgow_respiratory": Dataset(
        description="Yearly admissions for respiratory disease in 271 zones of Greater Glasgow, 2007-2011",
        rows=1355,
        columns={"IZ": TEXT} | typed(WHOLE, "year observed") | typed(REAL, "expected pm10 jsa price"),
        source="R package CARBayesdata (github.com/cran/CARBayesdata), pollutionhealthdata",
        licence=GPL,
        credit=_LEE,
        csv="glasgow_respiratory.csv",
        r_file=pinned(
            "CARBayesdata",
            "pollutionhealthdata.rda",
            "pollutionhealthdata",
            "225db16f45eab1ae87c8f0ba8b327040b2ce274d16570e65181ff047c3f86fe6",
        ),
    ),
    "glasgow_borders": Dataset(
        description="The pairs of zones in glasgow_respiratory that share a border",
        rows=712,
        columns=typed(TEXT, "from to"),
        source="R package CARBayesdata (github.com/cran/CARBayesdata), GGHB.IZ: the polygons that share a vertex",
        licence=GPL,
        credit=_LEE,
        csv="glasgow_borders.csv",
        r_file=_GLASGOW_ZONES,
    ),
    "glasgow_zones": Dataset(
        description="The outlines of the zones in glasgow_respiratory, in metres of the British National Grid",
        rows=271,
        columns=typed(TEXT, "IZ name geometry"),
        source="R package CARBayesdata (github.com/cran/CARBayesdata), GGHB.IZ",
        licence=GPL,
        credit=_LEE,
        csv="",
        r_file=_GLASGOW_ZONES,
    ),
    "puerto_rico_deaths": Dataset(
        description="Daily deaths in Puerto Rico, 1985-2022, with Hurricane Maria on 2017-09-20",
        rows=13879,
        columns={"date": DATE} | typed(WHOLE, "outcome population"),
        source="R package excessmort (github.com/cran/excessmort), puerto_rico_counts, summed over age and sex",
        licence="Artistic-2.0",
        credit="Acosta and Irizarry (2022), Epidemiology 33",
        csv="puerto_rico_deaths.csv.gz",
        r_file=pinned(
            "excessmort",
            "puerto_rico_counts.rda",
            "puerto_rico_counts",
            "4b2691bf0bd1393c8259539f17288fc638e5ed7bae83da9ae9f93735ed5c6412",
        ),
    ),
}
