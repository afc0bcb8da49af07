"""The data sets of the papers on dependent counts, binary and ordinal responses, and others of their kind."""

from bayes_panels.data.catalog.entry import DATE, GPL, REAL, TEXT, WHOLE, Dataset, pinned, typed

_KLINGENBERG = "Klingenberg (2008), Computational Statistics & Data Analysis 52, 4076-4090"

CASE_STUDIES = {
    "boat_race": Dataset(
        description="Winner of every decided Oxford-Cambridge men's Boat Race, 1829-2025",
        rows=169,
        columns=typed(WHOLE, "year cambridge_win"),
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
        columns=typed(WHOLE, "Count Intercept Sunday Monday")
        | typed(REAL, "CosAnnual SinAnnual H7 NO2max")
        | {f"T{term}.{year}": REAL for year in range(1990, 1994) for term in (1, 2)},
        source="R package glarma 1.7-1, Asthma",
        licence=GPL,
        credit="Davis, Dunsmuir and Streett (2003), Biometrika 90, 777-790",
        csv="asthma.csv",
        r_file=pinned(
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
        r_file=pinned(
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
        r_file=pinned(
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
        columns=typed(WHOLE, "id time dos")
        | {"hatype": TEXT, "age": WHOLE, "airq": REAL, "medication": TEXT, "headache": WHOLE, "sex": TEXT},
        source="R package carData 3.0-5, KosteckiDillon",
        licence=GPL,
        credit="Tammy Kostecki-Dillon and Georges Monette; Kostecki-Dillon, Monette and Wong (1999)",
        csv="migraine.csv",
        r_file=pinned(
            "carData",
            "KosteckiDillon.rda",
            "KosteckiDillon",
            "00e1be7155a4a1df5049f663a3d11c1b3a1d02b6b29e9e765554c57ddf7624c3",
        ),
    ),
    "ozone_marylebone": Dataset(
        description="Hourly ozone at Marylebone Road, London, 1998-2005",
        rows=65533,
        columns={"timestamp": DATE} | typed(REAL, "o3 ws nox"),
        source="R package openair 2.19.0, mydata",
        licence="MIT (copyright the openair authors)",
        credit="London Air Quality Archive, londonair.org.uk, compiled by the openair authors",
        csv="ozone_marylebone.csv.gz",
        r_file=pinned(
            "openair",
            "mydata.rda",
            "mydata",
            "f40da24c7855076874d04dfc13e612d53313d029fe3c24692bff73d19d92fc38",
        ),
    ),
    "polio": Dataset(
        description="Monthly US poliomyelitis cases, 1970-1983",
        rows=168,
        columns=typed(WHOLE, "RowNames Cases Intcpt")
        | typed(REAL, "Trend CosAnnual SinAnnual CosSemiAnnual SinSemiAnnual"),
        source="R package glarma 1.7-1, Polio",
        licence=GPL,
        credit="Zeger (1988), Biometrika 75, 621-629; Centers for Disease Control",
        csv="polio.csv",
        r_file=pinned(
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
        | typed(WHOLE, "year terror conflict polity2 riots")
        | typed(REAL, "population_thousands gdp_per_capita"),
        source="R package clarkeTest 0.2.0, conflictData",
        licence=GPL,
        credit="Political Terror Scale, Polity IV, Penn World Table and others, compiled for clarkeTest",
        csv="political_terror.csv",
        r_file=pinned(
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
        r_file=pinned(
            "glarma",
            "RobberyConvict.RData",
            "RobberyConvict",
            "25e577d1ef7708bcc99ce36ada104e96216ef2a0e8856efa6c5ef8d122715022",
        ),
    ),
    "tokyo_rainfall": Dataset(
        description="Years of 1983-1984 with over 1 mm of rain in Tokyo, for each calendar day",
        rows=366,
        columns=typed(WHOLE, "day rainy years"),
        source="R package gamlss.data 6.0-6, trd",
        licence="GPL-2 | GPL-3",
        credit="Kitagawa (1987), Journal of the American Statistical Association 82, 1032-1041",
        csv="tokyo_rainfall.csv",
        r_file=pinned(
            "gamlss.data",
            "trd.RData",
            "trd",
            "6a833790a188c93eeb54bc29d58ccd272210534b5afdcfa4ee1e6feb2c664be7",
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
        columns=typed(WHOLE, "id week drug severity"),
        source="R package mixor (github.com/cran/mixor), schizophrenia, where severity is imps79o",
        licence=GPL,
        credit="Hedeker and Gibbons (1996), Computer Methods and Programs in Biomedicine 49, 157-176",
        csv="nimh_schizophrenia.csv",
    ),
    "ozone_beijing": Dataset(
        description="Hourly ozone at 12 Beijing stations, 2013-2017",
        rows=420768,
        columns={"station": TEXT, "timestamp": DATE} | typed(REAL, "o3 temp wspm"),
        source="Beijing Multi-Site Air Quality, UCI Machine Learning Repository, doi:10.24432/C5RK5G",
        licence="CC BY 4.0",
        credit="Song Chen (2017)",
        csv="ozone_beijing.csv.gz",
    ),
}
