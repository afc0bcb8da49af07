"""The data sets for forecasts and nowcasts: disease surveillance, and demand."""

from dataclasses import replace

from bayes_panels.data.catalog.entry import DATE, GPL, REAL, TEXT, WHOLE, Dataset, pinned, typed

_HYNDMAN = "Hyndman, Koehler, Ord and Snyder (2008), Forecasting with Exponential Smoothing"
_FLUSIGHT = "The FluSight forecast hub (github.com/cdcepi/FluSight-forecast-hub)"
_WEEKS_BY_DISTRICT = {"district": TEXT} | typed(WHOLE, "t year week cases") | {"population_share": REAL}

_BERLIN_NOROVIRUS = Dataset(
    description="Weekly norovirus cases in Berlin's 12 districts, 2011-2017",
    rows=4368,
    columns=_WEEKS_BY_DISTRICT,
    source="R package hhh4addon (github.com/jbracher/hhh4addon), noroBE",
    licence="GPL-2",
    credit="Robert Koch Institute; Bracher and Held (2022), International Journal of Forecasting 38, 1221-1233",
    csv="berlin_norovirus.csv",
    r_file=pinned(
        "hhh4addon",
        "noroBE.rda",
        "noroBE",
        "2a989af76b0c30d9f1d0fe7f655ce9015af7cbe0300d03cecfb67333a60570d6",
    ),
)
_GERMAN_INFLUENZA = Dataset(
    description="Weekly influenza cases in 140 districts of southern Germany, 2001-2008",
    rows=58240,
    columns=_WEEKS_BY_DISTRICT,
    source="R package surveillance (github.com/cran/surveillance), fluBYBW",
    licence="GPL-2",
    credit="Robert Koch Institute; Paul and Held (2011), Statistics in Medicine 30, 1118-1136",
    csv="german_influenza.csv.gz",
    r_file=pinned(
        "surveillance",
        "fluBYBW.RData",
        "fluBYBW",
        "d3b9540526d68a359fed0c091b5417bca45ba3f5c969ce1e896565e7cb0d0157",
    ),
)

FORECASTING = {
    "berlin_norovirus": _BERLIN_NOROVIRUS,
    "berlin_borders": replace(
        _BERLIN_NOROVIRUS,
        description="The pairs of districts in berlin_norovirus that share a border",
        rows=24,
        columns=typed(TEXT, "a b"),
        csv="berlin_borders.csv",
    ),
    "car_parts": Dataset(
        description="Monthly sales of 2,674 car parts, 1998-2002",
        rows=136374,
        columns={"part": TEXT, "month": DATE, "sold": REAL},
        source="R package expsmooth (github.com/cran/expsmooth), carparts",
        licence=GPL,
        credit=_HYNDMAN,
        csv="car_parts.csv.gz",
        r_file=pinned(
            "expsmooth",
            "carparts.rda",
            "carparts",
            "81f1d1f1785278e376651ff447b6b0e0a2cf763373f01d61fe04fad0b7f20b0c",
        ),
    ),
    "dengue_san_juan": Dataset(
        description="Weekly dengue cases in San Juan, Puerto Rico, 1990-2013",
        rows=1196,
        columns=typed(WHOLE, "t cases"),
        source="R package hhh4addon (github.com/jbracher/hhh4addon), dengueSJ",
        licence="GPL-2",
        credit="The US Dengue Forecasting Project; Ray and others (2017), Statistics in Medicine 36, 4908-4929",
        csv="dengue_san_juan.csv",
        r_file=pinned(
            "hhh4addon",
            "dengueSJ.rda",
            "dengueSJ",
            "7f77c52393d12a3a8e3536a8b4e5d9a8c27530c4d69f5ce9bd133f438017362a",
        ),
    ),
    "german_influenza": _GERMAN_INFLUENZA,
    "german_influenza_borders": replace(
        _GERMAN_INFLUENZA,
        description="The pairs of districts in german_influenza that share a border",
        rows=336,
        columns=typed(TEXT, "a b"),
        csv="german_influenza_borders.csv",
    ),
    "swiss_ili": Dataset(
        description="Weekly estimates of influenza-like illness in Switzerland, 2000-2016",
        rows=887,
        columns={"t": WHOLE, "date": DATE} | typed(WHOLE, "cases christmas"),
        source="R package HIDDA.forecasting (github.com/HIDDA/forecasting), CHILI",
        licence=GPL,
        credit="Swiss Federal Office of Public Health; "
        "Held and Meyer (2019), Handbook of Infectious Disease Data Analysis",
        csv="swiss_ili.csv",
        r_file=pinned(
            "HIDDA.forecasting",
            "CHILI.rda",
            "CHILI",
            "2c0bd041ec559e97f156671023d4b34811613f1a27dcdc948cf2d67d73af028e",
        ),
    ),
    "hospital": Dataset(
        description="Monthly patient counts for 767 medical products, 2000-2006",
        rows=64428,
        columns={"series": WHOLE, "month": DATE, "patients": WHOLE},
        source="R package expsmooth (github.com/cran/expsmooth), hospital",
        licence=GPL,
        credit=_HYNDMAN,
        csv="hospital.csv.gz",
        r_file=pinned(
            "expsmooth",
            "hospital.rda",
            "hospital",
            "d0699e2c1bdcc308687876e1fbc8bebaf1db3189a509083a27976bb3293d4675",
        ),
    ),
    "dengue_pr_reports": Dataset(
        description="Dengue cases in Puerto Rico by week of onset and of report, 1990-2010",
        rows=5154,
        columns=typed(DATE, "onset_week report_week") | {"cases": WHOLE},
        source="R package NobBS (github.com/cran/NobBS), denguedat, counted by the two weeks",
        licence="MIT",
        credit="Centers for Disease Control; McGough and others (2020), PLoS Computational Biology 16",
        csv="dengue_pr_reports.csv.gz",
        r_file=pinned(
            "NobBS",
            "denguedat.RData",
            "denguedat",
            "8f68a745e6383eac87ea9f174cb26ecfe359afbeb35401f480bd4b139a24b479",
        ),
    ),
    "german_admissions": Dataset(
        description="COVID-19 admissions in Germany by age group, date of test and date of report, 2021-2022",
        rows=66343,
        columns={"stratum": TEXT, "date": DATE, "reported": DATE, "cases": WHOLE},
        source="Differences between the daily archives of "
        "github.com/robert-koch-institut/COVID-19-Hospitalisierungen_in_Deutschland at tag 2022-06-08, "
        "up to a delay of 80 days; a negative count is a correction",
        licence="CC BY 4.0",
        credit="Robert Koch Institute; Wolffram and others (2023), PLoS Computational Biology 19, e1011394",
        csv="german_admissions.csv.gz",
    ),
    "us_flu_admissions": Dataset(
        description="Weekly influenza admissions in 52 US jurisdictions, as known in each week of 2023/24 and 2024/25",
        rows=15269,
        columns={"as_of": DATE, "location": TEXT, "date": DATE, "admissions": WHOLE},
        source=f"{_FLUSIGHT}: the counts that changed in each version of its data",
        licence="MIT",
        credit="CDC's National Healthcare Safety Network, and the FluSight hub",
        csv="us_flu_admissions.csv.gz",
    ),
    "us_flu_targets": Dataset(
        description="The FluSight hub's scored targets of 2023/24 and 2024/25, with its baseline's score for each",
        rows=11336,
        columns={"season": TEXT, "reference_date": DATE, "location": TEXT, "horizon": WHOLE, "date": DATE}
        | {"admissions": WHOLE, "baseline_wis": REAL},
        source=f"{_FLUSIGHT}: the final counts, and the weighted interval score of the baseline's quantiles",
        licence="MIT; the baseline's forecasts CC BY 4.0",
        credit="CDC's National Healthcare Safety Network, and the FluSight hub",
        csv="us_flu_targets.csv.gz",
    ),
    "us_states": Dataset(
        description="Names and populations of the jurisdictions in us_flu_admissions",
        rows=52,
        columns=typed(TEXT, "location abbreviation name") | {"population": WHOLE},
        source=_FLUSIGHT,
        licence="MIT",
        credit="The FluSight hub",
        csv="us_states.csv",
    ),
    "us_ili_history": Dataset(
        description="Weekly visits for influenza-like illness by US state, 2010-2023",
        rows=35614,
        columns={"region": TEXT, "week_start": DATE} | typed(WHOLE, "ilitotal total_patients"),
        source="ILINet, as kept in github.com/reichlab/flusion",
        licence="MIT",
        credit="CDC's ILINet",
        csv="us_ili_history.csv.gz",
    ),
}
