"""Format a script's results, and write them to its section of a page and to its record."""

import argparse
import math
import platform
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import bayes_panels as bp
from bayes_panels.compat import available_cores

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("pymc", "pytensor", "nutpie", "numba", "numpy")


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--quick", action="store_true", help="a dry run with tiny sizes; prints, and writes nothing")
    return arguments


def figure(value: float) -> str:
    """Format a value with three significant digits, or as a whole number from 100 up."""
    if not math.isfinite(value):
        return "n/a"
    if value == 0 or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.{2 - math.floor(math.log10(abs(value)))}f}"


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{figure(seconds * 1e6)} µs"
    return f"{figure(seconds * 1e3)} ms" if seconds < 1 else f"{figure(seconds)} s"


def verdict(met: bool) -> str:
    return "yes" if met else "**no**"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def prose(text: str) -> str:
    """Wrap a paragraph. No line starts with a formula's plus sign, which Markdown would read as a bullet."""
    bound = " ".join(text.split()).replace(" + ", "\N{NO-BREAK SPACE}+ ")
    return textwrap.fill(bound, 120, break_long_words=False, break_on_hyphens=False).replace("\N{NO-BREAK SPACE}", " ")


@dataclass(frozen=True)
class Comparison:
    """A comparison holds two times in seconds, or two rates. A ratio above 1 is in our favour."""

    measure: str
    ours: float
    peer: float
    peer_name: str
    rate: bool = False
    converged: bool = True  # This describes our fit, so that a wrong answer cannot pass for a fast one.

    def row(self) -> list[str]:
        ratio, show = (self.ours / self.peer, figure) if self.rate else (self.peer / self.ours, duration)
        ours = show(self.ours) + ("" if self.converged else " (**not converged**)")
        return [self.measure, ours, f"{show(self.peer)} ({self.peer_name})", f"{figure(ratio)}x"]


def comparisons(items: Iterable[Comparison]) -> str:
    return table(["Measure", "Ours", "Peer", "Ratio"], (item.row() for item in items))


def environment(peer_versions: Mapping[str, str]) -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    versions = {"Python": platform.python_version(), "bayes-panels": bp.__version__}
    versions |= {name: version(name) for name in PACKAGES} | dict(peer_versions)
    cores = f"{available_cores()} core{'s' * (available_cores() > 1)}"
    hardware = f"{cores} of {named[1] if named else platform.machine()}, {platform.system()}"
    return f"Measured on {hardware}, with {', '.join(f'{name} {number}' for name, number in versions.items())}."


def record_path(marker: str) -> Path:
    """Return the file that holds the whole output behind a page's section."""
    return ROOT.joinpath("validation", "results", *re.split("[. ]", marker)).with_suffix(".md")


def replace_section(page: str, marker: str, body: str) -> None:
    path, begin, end = ROOT / "docs" / page, f"<!-- begin {marker} -->", f"<!-- end {marker} -->"
    before, opened, rest = path.read_text(encoding="utf-8").partition(begin)
    _, closed, after = rest.partition(end)
    if not (opened and closed):
        raise SystemExit(f"docs/{page} was not changed: it needs the lines {begin} and {end}.")
    path.write_text(f"{before}{begin}\n\n{body}\n\n{end}{after}", encoding="utf-8")


def machines(page_text: str) -> str:
    """Say which machines measured a page's sections, according to their records."""
    scripts = defaultdict(list)
    for marker in re.findall(r"<!-- begin (.+?) -->", page_text):
        if record_path(marker).exists():
            record = " ".join(record_path(marker).read_text(encoding="utf-8").split())
            scripts[re.findall(r"Measured on (.+?), with Python", record)[-1]].append(record_path(marker).stem)
    usual, *others = sorted(scripts, key=lambda machine: -len(scripts[machine]))
    exceptions = [f"{', '.join(f'`{name}`' for name in scripts[machine])} ran on {machine}." for machine in others]
    return prose(" ".join([f"The {'usual ' if others else ''}machine has {usual}.", *exceptions]))


def publish(
    page: str,
    name: str,
    blocks: Sequence[str],
    *,
    quick: bool,
    details: Sequence[str] = (),
    options: str = "",
    section: str = "",
    peer_versions: Mapping[str, str] | None = None,
) -> None:
    """Print the results of the script `name` and, unless `quick`, write them to docs/`page`.

    A page with a section called `machines` gets only the `blocks`. They also go to a record under validation/results/,
    with the `details`, the command and the versions. Any other page gets all of that itself.
    A script with several sections says which `section` this is.
    """
    command = f"    python -m validation.{name} {options}".rstrip()
    record = "\n\n".join([*blocks, *details, command, prose(environment(peer_versions or {}))])
    print(record)
    if quick:
        print("\nThis was a dry run: its figures mean nothing, and no page was changed.")
        return
    marker, page_text = f"{name} {section}".rstrip(), (ROOT / "docs" / page).read_text(encoding="utf-8")
    if "<!-- begin machines -->" not in page_text:
        replace_section(page, marker, record)
        return
    record_path(marker).parent.mkdir(parents=True, exist_ok=True)
    record_path(marker).write_text(f"{record}\n", encoding="utf-8")
    replace_section(page, marker, "\n\n".join(blocks))
    replace_section(page, "machines", machines(page_text))
