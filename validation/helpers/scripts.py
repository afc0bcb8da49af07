"""Find the checkout's scripts, choose among them and run them, for the commands that rerun many."""

import argparse
import ast
import subprocess
import sys
from functools import partial

from bayes_panels.errors import suggest
from validation.helpers import measure, report
from validation.helpers.report import ROOT, duration


def discover(package: str) -> dict[str, str]:
    """Map each module that has a `main` to the first paragraph of its docstring, without importing it."""
    descriptions = {}
    for path in sorted((ROOT / package).glob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in tree.body):
            descriptions[path.stem] = " ".join((ast.get_docstring(tree) or "").split("\n\n")[0].split())
    return descriptions


def add_selection(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="rerun only these; the rest keep their figures")
    parser.add_argument("--skip", nargs="+", default=[], metavar="NAME", help="leave these out")
    parser.add_argument("--list", action="store_true", help="list what would run, and stop")


def select(parser: argparse.ArgumentParser, options: argparse.Namespace, known: dict[str, str]) -> list[str]:
    for name in (name for name in (*options.names, *options.skip) if name not in known):
        parser.error(f"There is no {name!r}. {suggest(name, known, 'names')}")
    chosen = [name for name in dict.fromkeys(options.names or known) if name not in options.skip]
    if options.list:
        print("\n".join(f"{name:32}{known[name]}" for name in chosen))
        parser.exit()
    return chosen


def run_package(package: str, description: str | None) -> None:
    """Run the scripts of validation/`package` that the command line selects.

    Each has a new process, so that none warms another, and a failure stops no other.
    """
    parser = report.parser(description)
    add_selection(parser)
    options, failed = parser.parse_args(), []
    for name in select(parser, options, discover(f"validation/{package}")):
        measure.progress(f"\n== {name}")
        command = [sys.executable, "-m", f"validation.{package}.{name}", *["--quick"] * options.quick]
        seconds, finished = measure.timed(partial(subprocess.run, command, cwd=ROOT, check=False))
        measure.progress(f"== {name} {'FAILED after' if finished.returncode else 'took'} {duration(seconds)}")
        if finished.returncode:
            failed.append(name)
    exit_if_failed(failed)


def exit_if_failed(failed: list[str]) -> None:
    if failed:
        raise SystemExit(f"These failed, and their sections were not changed: {', '.join(failed)}.")
