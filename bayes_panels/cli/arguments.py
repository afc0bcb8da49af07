"""The command's arguments. No library is imported, so `--help` answers at once."""

import argparse
from typing import Any

from bayes_panels import __version__
from bayes_panels.cli import each, table_options

EXAMPLES = {
    "fit": 'boat_race --formula "cambridge_win ~ 1 + ar1()" --family bernoulli \\\n'
    "      --time year --cross-check --horizon 3 --out races.nc --report races.html",
    "auto": "australia_road_crashes --count count --time month --unit state --horizon 12",
    "growth": "swiss_ili --count cases --time date --horizon 4 --holiday 12-25",
    "forecast": "races.nc --horizon 5 --total --above 2",
    "show": "races.nc --report races.html",
    "contrast": "deaths.nc --change law=0,1 --combine sum",
    "update": "flu.nc this_week.csv --horizon 4 --format hub",
    "validate": "races.nc --start 1990",
    "compare": "ar1.nc glarma.nc --start 1990",
    "ensemble": "ar1.nc glarma.nc --horizon 4 --stack crps --format hub",
    "alarms": "flu.nc --start 2024-10-07 --only --plot alarms.png",
    "nowcast": "cases.csv --time onset --reported received --plot nowcast.png",
    "map": "admissions.nc zones.geojson --term ar1 --plot effects.png",
    "datasets": "--format csv",
}
TERMS = """terms of a formula:
  x, log(x), a*b      fixed effects          offset(log(pop))     an exposure
  (1 | id), (x | id)  random effects         harmonics(t, 52, 2)  a fixed cycle
  ar1()               a latent AR(1)         glarma(ar=1)         feedback from residuals
  trend()             a random walk          seasonal(12)         a season that drifts
  ar(2)               a longer memory        dynamic(x)           a coefficient that drifts
  s(x), s(x, by=g)    a smooth curve         cyclic(hour, 24)     effects round a circle
  te(x, z)            a smooth surface       crossbasis(x)        a smooth effect over lags
  spatial(g, 'W')     effects on a map       epidemic('W')        cases from earlier cases
  lag(y), lags(x, 3)  earlier values         cs(x)                an effect for each threshold
  y | trials(n)       successes of n         y | weights(w)       a row counts w times
  y | se(s)           a known s.d.           ; zero ~ z           another parameter's formula
  ar1(per=g, graph='W') paths that move with their neighbours; also ar() and trend()
  ar1(per=g, by=h)      paths with parameters for each level of h
  (1 | gr(g, cov='A'))  random effects with a known covariance

"""
STATUSES = "exit status: 0 done, 2 bad input, 3 a fit did not converge, 130 interrupted"
FORMATS = ("table", "csv", "json")
POOLS = ("linear", "quantile")


def _parser_settings(*names: str, before: str = "") -> dict[str, Any]:
    """Return a parser's settings, with the examples of these commands."""
    examples = "".join(f"  bayes-panels {name} {EXAMPLES[name]}\n" for name in names)
    epilog = f"{before}{'examples' if len(names) > 1 else 'example'}:\n{examples}\n{STATUSES}"
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}


def build_parser() -> argparse.ArgumentParser:
    about = "Regression for dependent counts, binary and ordinal outcomes in time series and panels."
    parser = argparse.ArgumentParser("bayes-panels", description=about, **_parser_settings(*EXAMPLES))
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, purpose: str, before: str = "") -> argparse.ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=description, **_parser_settings(name, before=before))

    fit = add("fit", "fit a model to a file or a data set", TERMS)
    fit.add_argument("data", metavar="DATA", help="a file, - for standard input, or a data set's name")
    _add_model(fit.add_argument_group("model"))
    _add_fitting(fit.add_argument_group("fitting"))
    output = fit.add_argument_group("output")
    _add_forecast(output, required=False)
    output.add_argument("--out", metavar="FIT.nc", help="save the fit that --method names")
    each.add_arguments(fit)

    auto = add("auto", "forecast a table of counts without a formula")
    _add_auto(auto)
    growth = add("growth", "forecast a seasonal epidemic from its weekly growth")
    _add_growth(growth)

    forecast = add("forecast", "forecast from a saved fit")
    show = add("show", "print a saved fit's model and estimates")
    contrast = add("contrast", "how the expected response differs with a covariate")
    update = add("update", "add new rows to a saved fit")
    validate = add("validate", "score a saved fit's forecasts of its own later rows")
    for command in (forecast, show, contrast, update, validate):
        command.add_argument("fit", metavar="FIT.nc", help="a file that --out wrote")
    _add_forecast(forecast, required=True)
    _add_contrast(contrast)
    update.add_argument("data", metavar="ROWS", help="a file of new rows, or - for standard input")
    update.add_argument("--replace", action="store_true", help="let a row take the place of one at its unit and time")
    update.add_argument("--out", metavar="FIT.nc", help="save the new fit here; by default it replaces the old one")
    _add_forecast(update, required=False)

    compare = add("compare", "compare saved fits by how well they forecast")
    compare.add_argument("fits", nargs="+", metavar="FIT.nc", help="two or more fits to the same data")
    for command in (validate, compare):
        command.add_argument("--start", metavar="TIME", help="the first time that is forecast")
        command.add_argument("--horizon", type=int, default=1, metavar="H", help="how many steps ahead; by default 1")
    compare.add_argument(
        "--score", default="log_score", metavar="NAME", help="log_score (the default), crps, brier or wis"
    )
    compare.add_argument("--ensemble", choices=POOLS, help="also rank such pools, with equal and with stacked weights")
    validate.add_argument(
        "--relative", action="store_true", help="add scores over a naive baseline's, by step and unit"
    )
    validate.add_argument("--plot", metavar="FILE.png", help="draw those ratios; .pdf and .svg are written too")
    ensemble = add("ensemble", "pool the forecasts of saved fits")
    _add_ensemble(ensemble)
    for command in (validate, compare, ensemble):
        command.add_argument("--versions", metavar="FILE", help="validate on the rows as they stood in these versions")
        command.add_argument("--as-of", metavar="COL", help="the column that dates each version; by default as_of")
        table_options.add_arguments(command)

    alarms = add("alarms", "say which of the latest responses are too high")
    _add_alarms(alarms)
    nowcast = add("nowcast", "correct the latest counts for late reports")
    _add_nowcast(nowcast)
    for command in (auto, growth, alarms, nowcast):
        command.add_argument("--plot", metavar="FILE.png", help="draw the result; .pdf and .svg are written too")

    _add_map(add("map", "draw a saved fit's rates or effects on a map"))

    listing = add("datasets", "list the example data sets")
    listing.allow_abbrev = True  # Released versions accept abbreviations here.
    for command in (auto, growth, forecast, validate, compare, ensemble, update, nowcast):
        _add_seed(command)
    for container in (output, forecast, show, update, nowcast):
        container.add_argument("--report", metavar="FILE.html", help="write one page with the results and checks")
    for container in (output, show, update):
        container.add_argument("--exponentiate", action="store_true", help="give coefficients as rate or odds ratios")
        container.add_argument("--edf", action="store_true", help="add each smooth's effective degrees of freedom")
        container.add_argument("--excess", action="store_true", help="set the held-out responses against the expected")
    _add_repeatable(show, "--by", "COL", "with --excess: sum within this column, or a part of dates")
    for container in (output, auto, growth, forecast, ensemble, update, nowcast):
        about = "hub writes the forecast alone, as the CSV file that forecast hubs take"
        container.add_argument("--format", choices=(*FORMATS, "hub"), default="table", help=about)
    for container in (show, validate, compare, contrast, alarms, listing):
        container.add_argument("--format", choices=FORMATS, default="table", help="by default table")
    for command in (fit, auto, growth, forecast, contrast, update, alarms, nowcast):
        table_options.add_arguments(command)
    return parser


def _add_repeatable(group: Any, flag: str, form: str, meaning: str) -> None:
    group.add_argument(flag, action="append", default=[], metavar=form, help=f"{meaning}; may be repeated")


def _add_model(model: Any, *, required: bool = True) -> None:
    model.add_argument("--formula", required=required, help='such as "y ~ 1 + x + ar1()", or "y ~ x; zero ~ z"')
    model.add_argument(
        "--family",
        required=required,
        metavar="NAME",
        help="bernoulli, binomial, beta_binomial, poisson, negative_binomial, negative_binomial_1, gamma, lognormal, "
        "hurdle_gamma, hurdle_lognormal, beta, gaussian, student_t, cumulative, categorical; or zero_inflated_ or "
        "hurdle_ before poisson or negative_binomial",
    )
    model.add_argument(
        "--link", metavar="NAME", help="for binary and ordinal families: logit (the default), probit or cloglog"
    )
    model.add_argument("--time", metavar="COL", help="the column of times; without it, rows are consecutive steps")
    _add_repeatable(model, "--unit", "COL", "the column that names each row's series")
    model.add_argument(
        "--step", metavar="LENGTH", help='the length of one step, such as 0.5, "2 weeks" or "business day"'
    )
    model.add_argument(
        "--incomplete",
        choices=("refuse", "skip"),
        default="refuse",
        help="skip treats a row with a missing covariate as one with a missing response",
    )
    model.add_argument("--hold-out", metavar="COL", help="fit rows where this is true as if their response were blank")
    _add_repeatable(model, "--prior", "LABEL=PRIOR", 'such as "ar1_sigma=HalfNormal(1)"')
    _add_repeatable(model, "--levels", "COL=A,B", "a column's levels in order")
    _add_repeatable(model, "--array", "NAME=FILE", "a matrix that the formula names, from a file or a data set")
    _add_map_key(model)


def _add_map_key(container: Any) -> None:
    about = "of a GeoJSON file, that holds the areas' labels; by default the one that is named as their column"
    container.add_argument("--map-key", metavar="PROPERTY", help=about)


def _add_map(command: Any) -> None:
    command.add_argument("fit", metavar="FIT.nc", help="a file that --out wrote")
    command.add_argument("outlines", metavar="MAP", help="a GeoJSON file, or a data set's name")
    command.add_argument("--plot", required=True, metavar="FILE.png", help=".pdf and .svg are written too")
    command.add_argument("--term", metavar="NAME", help="draw this latent term's effects in place of the rates")
    _add_repeatable(command, "--at", "TIME", "a time to show; by default up to six")
    _add_map_key(command)
    extent = command.add_mutually_exclusive_group()
    extent.add_argument("--horizon", type=int, metavar="H", help="draw a forecast of the next H steps")
    extent.add_argument("--future", metavar="FILE", help="draw a forecast of the rows of this file")
    command.add_argument("--seed", type=int, default=0, metavar="N", help="by default 0")
    table_options.add_arguments(command)


def _add_fitting(fitting: Any) -> None:
    fitting.add_argument(
        "--method",
        default="posterior",
        help="posterior (the default) by the sampler, or approximate; or for maximum likelihood auto, newton, scoring, "
        "exact, agq, laplace, ep, mcem, em, ml or reml",
    )
    fitting.add_argument("--cross-check", action="store_true", help="fit both ways and compare them")
    _add_seed(fitting)
    for name, meaning in (
        ("draws", "draws a chain; by default 1,000, and more until the chains have mixed"),
        ("tune", "warm-up draws a chain; by default 1,000"),
        ("chains", "by default 4"),
        ("cores", "chains at a time; by default one a core"),
    ):
        fitting.add_argument(f"--{name}", type=int, metavar="N", help=meaning)
    fitting.add_argument(
        "--target-accept", type=float, metavar="P", help="nearer 1 gives smaller steps; by default it rises as needed"
    )
    fitting.add_argument(
        "--points", type=int, metavar="Q", help="quadrature points for each effect, with agq; by default enough"
    )
    fitting.add_argument(
        "--max-iterations", type=int, metavar="N", help="of a maximum-likelihood search; by default 200"
    )
    fitting.add_argument(
        "--information", choices=("observed", "expected"), help="with newton and scoring; by default observed"
    )
    fitting.add_argument("--cluster", metavar="COL", help="for maximum likelihood: standard errors robust within these")
    _add_repeatable(fitting, "--start", "LABEL=VALUE", "a starting value for maximum likelihood")


def _add_seed(container: Any) -> None:
    container.add_argument("--seed", type=int, metavar="N", help="by default a fresh one, which is printed")


def _add_forecast(container: Any, *, required: bool) -> None:
    extent = container.add_mutually_exclusive_group(required=required)
    extent.add_argument("--horizon", type=int, metavar="H", help="forecast the next H steps of every unit")
    extent.add_argument("--future", metavar="FILE", help="forecast the rows of this file")
    extent.add_argument("--impute", action="store_true", help="predict the model's blank and held-out rows")
    container.add_argument("--uncertainty", action="store_true", help="draw a maximum-likelihood fit's parameters too")
    _add_answers(container)


def _add_answers(container: Any) -> None:
    container.add_argument("--total", action="store_true", help="also forecast the sum of the future rows")
    _add_repeatable(
        container, "--by", "COL", 'forecast sums within this column, or a part of dates such as "month(date)"'
    )
    container.add_argument("--window", type=int, metavar="N", help="forecast running sums of so many steps")
    container.add_argument("--quantiles", metavar="P,P,...", help="such as 0.05,0.5,0.95; or hub, for the hubs' 23")
    container.add_argument("--above", metavar="VALUE", help="give the probability of more than this")
    container.add_argument("--below", metavar="VALUE", help="give the probability of less than this")
    container.add_argument("--target", metavar="NAME", help="with --format hub: the hub's name for the response")
    container.add_argument(
        "--reference-date", metavar="TIME", help="with --format hub; by default the last fitted time"
    )
    container.add_argument("--samples", type=int, metavar="N", help="with --format hub: add so many joint paths")
    container.add_argument(
        "--location", metavar="NAME", help="with --format hub: the name of a single series, or of the units' total"
    )


def _add_ensemble(command: Any) -> None:
    command.add_argument("fits", nargs="+", metavar="FIT.nc", help="two or more fits of one response, or nowcasts")
    command.add_argument(
        "--method", choices=POOLS, default="linear", help="mix paths (the default) or average quantiles"
    )
    weights = command.add_mutually_exclusive_group()
    weights.add_argument("--weights", metavar="W,W,...", help="in the order of the fits; by default equal")
    scores = ("log_score", "crps", "brier", "wis")
    weights.add_argument("--stack", choices=scores, help="validate the fits, and take the weights that score best")
    command.add_argument("--start", metavar="TIME", help="with --stack: the first time that is forecast")
    _add_forecast(command, required=False)


def _add_table_of_counts(command: Any) -> None:
    command.add_argument("data", metavar="DATA", help="a file, - for standard input, or a data set's name")
    command.add_argument("--count", required=True, metavar="COL", help="the column of counts")
    command.add_argument("--time", required=True, metavar="COL", help="the column of dates or numbers")
    command.add_argument("--horizon", required=True, type=int, metavar="H", help="forecast the next H steps")
    _add_repeatable(command, "--unit", "COL", "the column that names each row's series")
    command.add_argument("--exposure", metavar="COL", help="a column such as the population")


def _add_growth(command: Any) -> None:
    _add_table_of_counts(command)
    command.add_argument("--history", metavar="FILE", help="older series of a like disease, with the same columns")
    command.add_argument("--holiday", metavar="MM-DD", help="give each week around this day an effect")
    _add_answers(command)


def _add_auto(command: Any) -> None:
    _add_table_of_counts(command)
    command.add_argument("--neighbours", metavar="FILE", help="the units' adjacency graph, or a GeoJSON file")
    _add_map_key(command)
    command.add_argument("--period", type=float, metavar="N", help="steps in a seasonal cycle; dates need none")
    command.add_argument("--step", metavar="LENGTH", help='such as "week"; by default it is found from the times')
    _add_answers(command)


def _add_alarms(command: Any) -> None:
    command.add_argument("data", metavar="SOURCE", help="a saved fit; or with --formula a file, - or a data set")
    model = command.add_argument_group("model, for a table")
    _add_model(model, required=False)
    model.add_argument("--method", help="as for fit; by default auto, which is maximum likelihood")
    command.add_argument("--start", metavar="TIME", help="the first time that is judged; by default the last")
    command.add_argument("--prob", type=float, default=0.99, metavar="P", help="of no false alarm; by default 0.99")
    command.add_argument("--recent", type=int, metavar="N", help="steps that the baseline leaves out; by default 8")
    command.add_argument("--only", action="store_true", help="list only the rows that raise an alarm")
    command.add_argument("--seed", type=int, default=0, metavar="N", help="by default 0")


def _add_nowcast(command: Any) -> None:
    command.add_argument("data", metavar="REPORTS", help="a file, - for standard input, a data set or a saved nowcast")
    command.add_argument("--time", metavar="COL", help="the column that dates each event")
    command.add_argument("--reported", metavar="COL", help="the column that dates its report")
    command.add_argument("--count", metavar="COL", help="the column of counts; without it, a row is one case")
    _add_repeatable(command, "--unit", "COL", "the column that names each row's series")
    command.add_argument("--versions", action="store_true", help="the counts are as they stood at each --reported")
    command.add_argument("--as-of", metavar="TIME", help="read no later report; by default the last")
    command.add_argument("--max-delay", type=int, metavar="N", help="in steps; by default it covers 99%% of cases")
    command.add_argument("--step", metavar="LENGTH", help='such as "week"; by default it is found from the dates')
    command.add_argument("--formula", help="a model of the cells, in place of the default")
    _add_repeatable(command, "--prior", "LABEL=PRIOR", 'such as "reported_sd=HalfNormal(1)"')
    command.add_argument("--method", choices=("auto", "approximate", "nuts"), help="by default auto")
    command.add_argument("--horizon", type=int, metavar="H", help="go on for H steps after the last report")
    command.add_argument("--out", metavar="NOWCAST.nc", help="save the nowcast")
    _add_answers(command)


def _add_contrast(command: Any) -> None:
    command.add_argument(
        "--change",
        action="append",
        required=True,
        metavar="COL=A,B",
        help="law=0,1 sets a column to each value; weight=5 adds to each row's own; ozone=20, with one side "
        "empty sets 20 against each row's own; may be repeated",
    )
    _add_repeatable(command, "--by", "COL", "a column that splits the result")
    command.add_argument("--rows", metavar="FILE", help="the rows to average over; by default the fitted ones")
    command.add_argument(
        "--scale", choices=("difference", "ratio", "odds_ratio"), default="difference", help="by default difference"
    )
    command.add_argument(
        "--effects", choices=("fitted", "population", "zero"), default="fitted", help="what the latent terms are set to"
    )
    command.add_argument("--combine", choices=("mean", "sum"), default="mean", help="of the rows' expected responses")
    command.add_argument("--sides", action="store_true", help="add the expected response under each side")
    command.add_argument("--cumulative", action="store_true", help="compare P(y >= level) of ordered categories")
    command.add_argument("--draws", action="store_true", help="give the draws in place of their summary")
    command.add_argument("--prob", type=float, default=0.9, metavar="P", help="of the interval; by default 0.9")
    command.add_argument("--seed", type=int, default=0, metavar="N", help="by default 0")
