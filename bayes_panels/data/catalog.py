"""What is known about each example data set: its columns, source, licence and pinned file."""

from dataclasses import dataclass, replace

WHOLE, REAL, TEXT, DATE = "int64", "float64", "object", "datetime64[us]"
GPL = "GPL (>= 2)"

# These are the R packages' repositories on GitHub, where "cran" is CRAN's read-only mirror. A commit, unlike a tag,
# cannot change.
_GITHUB = "https://raw.githubusercontent.com"
_COMMITS = {
    "HIDDA.forecasting": "HIDDA/forecasting/74ca2570c8fcf17314c5bca5e8a3369b3aed8c07",
    "carData": "cran/carData/4fcfe0d0bf85469da791be56a0d12a828e9c35a0",
    "clarkeTest": "cran/clarkeTest/9b9dcad5abe7640d0fec9aa762af3338ce4ca39e",
    "expsmooth": "cran/expsmooth/1c8e4c57f557bc5b2ea64eb130647f6d70d7545e",
    "gamlss.data": "cran/gamlss.data/dfca176d9520d5dcc7de573ce5de88069aca8ff8",
    "glarma": "cran/glarma/f0fc0541b8b45a1eaf6c96342e0f94161f96e936",
    "hhh4addon": "jbracher/hhh4addon/7337a664cf86b7fea652af040b2833299f401995",
    "openair": "cran/openair/484984449516b0bbccaf78cac90fa48e6409ba51",
    "surveillance": "cran/surveillance/75d7e2a6f44a97a322597fa90741938454a69c3f",
}


@dataclass(frozen=True)
class RFile:
    """Describes a data file of an R package. `path` is its place in the data folder and in the cache."""

    path: str
    url: str
    sha256: str
    r_object: str


@dataclass(frozen=True)
class Dataset:
    """Describes one data set. `csv` names its tidy file, and `columns` maps that file's columns to their dtypes."""

    description: str
    rows: int
    columns: dict[str, str]
    source: str
    licence: str
    credit: str
    csv: str
    bundled: bool = False
    r_file: RFile | None = None
    # This gives the first date and the frequency of a series whose source has no date column.
    calendar: tuple[str, str] | None = None
    last_year: int | None = None


def _pinned(package: str, file: str, r_object: str, sha256: str) -> RFile:
    url = f"{_GITHUB}/{_COMMITS[package]}/data/{file}"
    return RFile(f"upstream/{package}/{file}", url, sha256, r_object)


def _typed(dtype: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), dtype)


_KLINGENBERG = "Klingenberg (2008), Computational Statistics & Data Analysis 52, 4076-4090"
_WEEKS_BY_DISTRICT = {"district": TEXT} | _typed(WHOLE, "t year week cases") | {"population_share": REAL}

_BERLIN_NOROVIRUS = Dataset(
    description="Weekly norovirus cases in Berlin's 12 districts, 2011-2017",
    rows=4368,
    columns=_WEEKS_BY_DISTRICT,
    source="R package hhh4addon (github.com/jbracher/hhh4addon), noroBE",
    licence="GPL-2",
    credit="Robert Koch Institute; Bracher and Held (2022), International Journal of Forecasting 38, 1221-1233",
    csv="berlin_norovirus.csv",
    r_file=_pinned(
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
    r_file=_pinned(
        "surveillance",
        "fluBYBW.RData",
        "fluBYBW",
        "d3b9540526d68a359fed0c091b5417bca45ba3f5c969ce1e896565e7cb0d0157",
    ),
)

DATASETS = {
    "boat_race": Dataset(
        description="Winner of every decided Oxford-Cambridge men's Boat Race, 1829-2025",
        rows=169,
        columns=_typed(WHOLE, "year cambridge_win"),
        source="The public record of results",
        licence="Figures of public record",
        credit=f"{_KLINGENBERG}, whose coding it follows: the second race of 1849 is 1850",
        csv="boat_race.csv",
        bundled=True,
    ),
    "gss": Dataset(
        description="US adults who call same-sex relations not wrong at all, by race, 1973-2012",
        rows=48,
        columns={"year": WHOLE, "race": TEXT, "not_wrong_at_all": WHOLE, "total": WHOLE},
        source="General Social Survey, item HOMOSEX, unweighted counts from the 1972-2012 cumulative file",
        licence="Aggregate counts from public-use data; NORC's terms of use apply to the microdata",
        credit="General Social Survey, NORC at the University of Chicago",
        csv="gss.csv",
        bundled=True,
    ),
    "asthma": Dataset(
        description="Daily asthma presentations at Campbelltown Hospital, Sydney, 1990-1993",
        rows=1461,
        columns=_typed(WHOLE, "Count Intercept Sunday Monday")
        | _typed(REAL, "CosAnnual SinAnnual H7 NO2max")
        | {f"T{term}.{year}": REAL for year in range(1990, 1994) for term in (1, 2)},
        source="R package glarma 1.7-1, Asthma",
        licence=GPL,
        credit="Davis, Dunsmuir and Streett (2003), Biometrika 90, 777-790",
        csv="asthma.csv",
        r_file=_pinned(
            "glarma",
            "Asthma.RData",
            "Asthma",
            "91f71d7fabd4be8e7f7e5ecfacef26273cb8289ca2911d750d428f8d175f8e7b",
        ),
        calendar=("1990-01-01", "D"),
    ),
    "boat_race_weights": Dataset(
        description="Boat Race winners and mean crew weight, Cambridge minus Oxford, 1829-2007",
        rows=152,
        columns={"year": WHOLE, "cambridge_win": WHOLE, "weight_diff_lb": REAL},
        source="R package glarma 1.7-1, OxBoatRace",
        licence=GPL,
        credit=_KLINGENBERG,
        csv="boat_race.csv",
        r_file=_pinned(
            "glarma",
            "OxBoatRace.RData",
            "OxBoatRace",
            "ecbada633c996afef2f85ed2868212336683a933989d57fe5eeddce6c63a1efd",
        ),
        last_year=2007,  # The source's later weight differences have the wrong sign.
    ),
    "driver_deaths": Dataset(
        description="Monthly single-vehicle night-time driver deaths in Utah, 1980-1986",
        rows=72,
        columns={"Deaths": WHOLE, "Intercept": REAL, "ReducedBAC": WHOLE, "FriSat": WHOLE}
        | {"lnOMVDRate": REAL, "Population": WHOLE},
        source="R package glarma 1.7-1, DriverDeaths",
        licence=GPL,
        credit="Bernat, Dunsmuir and Wagenaar (2004), Accident Analysis & Prevention 36, 1089-1097",
        csv="driver_deaths.csv",
        r_file=_pinned(
            "glarma",
            "DriverDeaths.RData",
            "DriverDeaths",
            "8eb32ff119dece87cd4bc3100fe338fe4acc25f69781eadc6bc270f5da4dd537",
        ),
        calendar=("1980-08-01", "MS"),
    ),
    "migraine": Dataset(
        description="Daily headache diaries of 133 patients in a biofeedback programme",
        rows=4152,
        columns=_typed(WHOLE, "id time dos")
        | {"hatype": TEXT, "age": WHOLE, "airq": REAL, "medication": TEXT, "headache": WHOLE, "sex": TEXT},
        source="R package carData 3.0-5, KosteckiDillon",
        licence=GPL,
        credit="Tammy Kostecki-Dillon and Georges Monette; Kostecki-Dillon, Monette and Wong (1999)",
        csv="migraine.csv",
        r_file=_pinned(
            "carData",
            "KosteckiDillon.rda",
            "KosteckiDillon",
            "00e1be7155a4a1df5049f663a3d11c1b3a1d02b6b29e9e765554c57ddf7624c3",
        ),
    ),
    "ozone_marylebone": Dataset(
        description="Hourly ozone at Marylebone Road, London, 1998-2005",
        rows=65533,
        columns={"timestamp": DATE} | _typed(REAL, "o3 ws nox"),
        source="R package openair 2.19.0, mydata",
        licence="MIT (copyright the openair authors)",
        credit="London Air Quality Archive, londonair.org.uk, compiled by the openair authors",
        csv="ozone_marylebone.csv.gz",
        r_file=_pinned(
            "openair",
            "mydata.rda",
            "mydata",
            "f40da24c7855076874d04dfc13e612d53313d029fe3c24692bff73d19d92fc38",
        ),
    ),
    "polio": Dataset(
        description="Monthly US poliomyelitis cases, 1970-1983",
        rows=168,
        columns=_typed(WHOLE, "RowNames Cases Intcpt")
        | _typed(REAL, "Trend CosAnnual SinAnnual CosSemiAnnual SinSemiAnnual"),
        source="R package glarma 1.7-1, Polio",
        licence=GPL,
        credit="Zeger (1988), Biometrika 75, 621-629; Centers for Disease Control",
        csv="polio.csv",
        r_file=_pinned(
            "glarma",
            "Polio.RData",
            "Polio",
            "d58f14a365c28ec37fafd78034b6c7a9aabb082a840ad7247a582cdec61413e2",
        ),
        calendar=("1970-01-01", "MS"),
    ),
    "political_terror": Dataset(
        description="Political Terror Scale (1-5) of 155 countries, 1976-2012",
        rows=4381,
        columns={"country": TEXT}
        | _typed(WHOLE, "year terror conflict polity2 riots")
        | _typed(REAL, "population_thousands gdp_per_capita"),
        source="R package clarkeTest 0.2.0, conflictData",
        licence=GPL,
        credit="Political Terror Scale, Polity IV, Penn World Table and others, compiled for clarkeTest",
        csv="political_terror.csv",
        r_file=_pinned(
            "clarkeTest",
            "conflictData.rda",
            "conflictData",
            "aef5b464fdefdd2828a2c7dff527520928afebbb4c75470073e86e36ecf3ccd2",
        ),
    ),
    "robbery": Dataset(
        description="Monthly armed-robbery cases and convictions in New South Wales, 1995-2007",
        rows=150,
        columns={"Date": DATE, "Incpt": WHOLE, "Trend": REAL, "Step.2001": WHOLE, "Trend.2001": REAL}
        | {"HC.N": WHOLE, "HC.Y": WHOLE, "HC.P": REAL, "LC.N": WHOLE, "LC.Y": WHOLE, "LC.P": REAL},
        source="R package glarma 1.7-1, RobberyConvict",
        licence=GPL,
        credit="Dunsmuir, Tran and Weatherburn (2008), report on mandatory DNA testing of NSW prison inmates",
        csv="robbery.csv",
        r_file=_pinned(
            "glarma",
            "RobberyConvict.RData",
            "RobberyConvict",
            "25e577d1ef7708bcc99ce36ada104e96216ef2a0e8856efa6c5ef8d122715022",
        ),
    ),
    "tokyo_rainfall": Dataset(
        description="Years of 1983-1984 with over 1 mm of rain in Tokyo, for each calendar day",
        rows=366,
        columns=_typed(WHOLE, "day rainy years"),
        source="R package gamlss.data 6.0-6, trd",
        licence="GPL-2 | GPL-3",
        credit="Kitagawa (1987), Journal of the American Statistical Association 82, 1032-1041",
        csv="tokyo_rainfall.csv",
        r_file=_pinned(
            "gamlss.data",
            "trd.RData",
            "trd",
            "6a833790a188c93eeb54bc29d58ccd272210534b5afdcfa4ee1e6feb2c664be7",
        ),
    ),
    "berlin_norovirus": _BERLIN_NOROVIRUS,
    "berlin_borders": replace(
        _BERLIN_NOROVIRUS,
        description="The pairs of districts in berlin_norovirus that share a border",
        rows=24,
        columns=_typed(TEXT, "a b"),
        csv="berlin_borders.csv",
    ),
    "car_parts": Dataset(
        description="Monthly sales of 2,674 car parts, 1998-2002",
        rows=136374,
        columns={"part": TEXT, "month": DATE, "sold": REAL},
        source="R package expsmooth (github.com/cran/expsmooth), carparts",
        licence=GPL,
        credit="Hyndman, Koehler, Ord and Snyder (2008), Forecasting with Exponential Smoothing",
        csv="car_parts.csv.gz",
        r_file=_pinned(
            "expsmooth",
            "carparts.rda",
            "carparts",
            "81f1d1f1785278e376651ff447b6b0e0a2cf763373f01d61fe04fad0b7f20b0c",
        ),
    ),
    "dengue_san_juan": Dataset(
        description="Weekly dengue cases in San Juan, Puerto Rico, 1990-2013",
        rows=1196,
        columns=_typed(WHOLE, "t cases"),
        source="R package hhh4addon (github.com/jbracher/hhh4addon), dengueSJ",
        licence="GPL-2",
        credit="The US Dengue Forecasting Project; Ray and others (2017), Statistics in Medicine 36, 4908-4929",
        csv="dengue_san_juan.csv",
        r_file=_pinned(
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
        columns=_typed(TEXT, "a b"),
        csv="german_influenza_borders.csv",
    ),
    "swiss_ili": Dataset(
        description="Weekly estimates of influenza-like illness in Switzerland, 2000-2016",
        rows=887,
        columns={"t": WHOLE, "date": DATE} | _typed(WHOLE, "cases christmas"),
        source="R package HIDDA.forecasting (github.com/HIDDA/forecasting), CHILI",
        licence=GPL,
        credit="Swiss Federal Office of Public Health; "
        "Held and Meyer (2019), Handbook of Infectious Disease Data Analysis",
        csv="swiss_ili.csv",
        r_file=_pinned(
            "HIDDA.forecasting",
            "CHILI.rda",
            "CHILI",
            "2c0bd041ec559e97f156671023d4b34811613f1a27dcdc948cf2d67d73af028e",
        ),
    ),
    "australia_road_crashes": Dataset(
        description="Monthly fatal road crashes in the 8 Australian states and territories, 1989-2024",
        rows=3456,
        columns={"state": TEXT, "month": DATE, "count": WHOLE},
        source="Australian Road Deaths Database, December 2024 release (bitre_fatal_crashes_dec2024.csv), "
        "counted by state and month",
        licence="CC BY 4.0",
        credit="Bureau of Infrastructure and Transport Research Economics",
        csv="australia_road_crashes.csv",
    ),
    "nimh_schizophrenia": Dataset(
        description="Severity of illness (1-4) of 437 patients in the NIMH Schizophrenia Collaborative Study",
        rows=1603,
        columns=_typed(WHOLE, "id week drug severity"),
        source="R package mixor (github.com/cran/mixor), schizophrenia, where severity is imps79o",
        licence=GPL,
        credit="Hedeker and Gibbons (1996), Computer Methods and Programs in Biomedicine 49, 157-176",
        csv="nimh_schizophrenia.csv",
    ),
    "ozone_beijing": Dataset(
        description="Hourly ozone at 12 Beijing stations, 2013-2017",
        rows=420768,
        columns={"station": TEXT, "timestamp": DATE} | _typed(REAL, "o3 temp wspm"),
        source="Beijing Multi-Site Air Quality, UCI Machine Learning Repository, doi:10.24432/C5RK5G",
        licence="CC BY 4.0",
        credit="Song Chen (2017)",
        csv="ozone_beijing.csv.gz",
    ),
}
