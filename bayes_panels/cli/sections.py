"""Each result as a section of the output."""

from argparse import Namespace
from typing import Any

import bayes_panels as bp
from bayes_panels.api.expected import check_excess
from bayes_panels.api.ratios import Ratios
from bayes_panels.api.result import Result
from bayes_panels.api.tables import smooths_with_edf
from bayes_panels.cli.output import Section
from bayes_panels.report.words import origin, robust_errors


def of_model(model: "bp.Model", **more: Any) -> Section:
    facts = {"formula": model._spec.formula.text, "family": model._spec.family.name, "priors": model.priors}
    return Section("model", str(model), None, facts | more)


def check_request(options: Namespace, model: "bp.Model") -> None:
    """Refuse a table that the model cannot give, before any fitting."""
    if options.exponentiate:
        Ratios.of(model._spec)
    if options.edf:
        smooths_with_edf(model._spec)
    if options.excess:
        check_excess(model._spec, model._data, options.by)


def of_excess(options: Namespace, fit: Result) -> list[Section]:
    title = f"Held-out {fit._spec.response} against the expected; 90% prediction intervals"
    return [Section("excess", title, fit.excess(options.by))] if options.excess else []


def of_smooths(options: Namespace, fit: Result) -> list[Section]:
    return [Section("edf", "Effective degrees of freedom", fit.edf().reset_index())] if options.edf else []


def of_fit(options: Namespace, fit: Result) -> Section:
    if isinstance(fit, bp.MLEFit):
        facts: dict[str, Any] = {"converged": fit.converged, "method": fit.method, "loglik": fit.loglik, "aic": fit.aic}
        facts |= fit.diagnostics
        title = "Maximum likelihood ({method}): log-likelihood {loglik:.3f}, AIC {aic:.3f}".format(**facts)
        key = "mle"
        title += " (diffuse start)" if "diffuse" in facts else ""
        title += f", {fit._inference.state}"
    else:
        assert isinstance(fit, bp.Fit)
        facts = {"converged": fit.converged}
        facts |= {name: value for name, value in fit.diagnostics.items() if name not in ("attempts", "compile_seconds")}
        key = "posterior"
        title = fit._inference.heading(origin(facts))
    table = fit.summary(exponentiate=options.exponentiate)
    lines = [f"{title}; 90% intervals"]
    if errors := robust_errors(facts):
        lines.append(f"Standard errors: {errors}")
    if options.exponentiate:
        facts["exponentiated"] = table.columns.name
        lines.append(f"Exponentiated: {table.columns.name}")
    return Section(key, "\n".join([*lines, *facts.get("notes", [])]), table.reset_index(), facts)


def of_cross_check(fit: "bp.Fit", mle: "bp.MLEFit") -> Section:
    title = "Cross-check: maximum likelihood beside the posterior; distance in posterior s.d.s"
    return Section("cross_check", title, bp.cross_check(fit, mle).reset_index())
