"""What a program can see of the package and of a fit, in a form that JSON holds."""

import argparse
import inspect
import re

import numpy as np

import bayes_panels as bp
from bayes_panels.cli.arguments import build_parser
from bayes_panels.many import ManyFits


def _arguments(function):
    return [
        f"{p.kind.name.lower()} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """The arguments of each public name, or None where it takes none because it is not a function."""
    found = {}
    owners = {name: getattr(bp, name) for name in bp.__all__} | {"many.ManyFits": ManyFits}
    owners |= {f"datasets.{name}": getattr(bp.datasets, name) for name in ("load", "names", "catalog")}
    for name, owner in owners.items():
        found[name] = _arguments(owner) if inspect.isfunction(owner) or owner is bp.Model else None
        if inspect.isclass(owner) and not issubclass(owner, Exception):
            for member, value in inspect.getmembers(owner):
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = _arguments(value) if inspect.isfunction(value) else None
    return found


def flags():
    """By "command flag": how it is given."""
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "required": action.required,
            "values": action.nargs,
            "default": action.default,
            "choices": action.choices and list(action.choices),
        }
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def attributes(result):
    return sorted(name for name in vars(result) if not name.startswith("_"))


def step(model):
    return re.search(r"one step is (.*)", repr(model))[1]


def _numbers(values):
    return [float(f"{value:.10g}") for value in np.ravel(values)]


def behaviour(fit, future):
    """Words that must stay the same, and numbers."""
    summary, forecast = fit.summary(), fit.forecast(future, seed=11)
    ahead = forecast.summary().select_dtypes("float")
    words = {
        "labels": list(summary.index),
        "priors": list(fit.model.priors.values()),
        "step": step(fit.model),
        "converged": bool(fit.converged),
    }
    numbers = {f"summary {name}": _numbers(values) for name, values in summary.items()}
    numbers |= {f"forecast {name}": _numbers(values) for name, values in ahead.items()}
    numbers["fitted"] = _numbers(fit.fitted().iloc[5::13])
    return {"words": words, "numbers": numbers, "attributes": attributes(fit)}
