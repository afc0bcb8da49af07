"""A script's command line, and its section of a page under docs/."""

import argparse
import math
import platform
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from bayes_panels.compat import available_cores

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("bayes-panels", "pymc", "pytensor", "nutpie", "numba", "numpy")


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--quick", action="store_true", help="a dry run with tiny sizes; prints, and writes nothing")
    return made


def figure(value: float) -> str:
    """Three significant digits, or a whole number from 100 up."""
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
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines)


def prose(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 120, break_long_words=False, break_on_hyphens=False)


@dataclass(frozen=True)
class Comparison:
    """Two times in seconds, or two rates. A ratio above 1 is in our favour."""

    measure: str
    ours: float
    peer: float
    peer_name: str
    rate: bool = False
    converged: bool = True  # our fit; a fast wrong answer must not pass for a fast one

    def row(self) -> list[str]:
        ratio, show = (self.ours / self.peer, figure) if self.rate else (self.peer / self.ours, duration)
        ours = show(self.ours) + ("" if self.converged else " (**not converged**)")
        return [self.measure, ours, f"{show(self.peer)} ({self.peer_name})", f"{figure(ratio)}x"]


def comparisons(items: Iterable[Comparison]) -> str:
    return table(["Measure", "Ours", "Peer", "Ratio"], (item.row() for item in items))


def environment(peer_versions: Mapping[str, str]) -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    versions = {"Python": platform.python_version(), **{name: version(name) for name in PACKAGES}, **peer_versions}
    cores = f"{available_cores()} core{'s' * (available_cores() > 1)}"
    hardware = f"{cores} of {named[1] if named else platform.machine()}, {platform.system()}"
    return f"Measured on {hardware}, with {', '.join(f'{name} {number}' for name, number in versions.items())}."


def publish(
    page: str,
    name: str,
    blocks: Sequence[str],
    *,
    quick: bool,
    options: str = "",
    section: str = "",
    peer_versions: Mapping[str, str] | None = None,
) -> None:
    """Print the blocks and, unless `quick`, put them between the markers of the script `name` in docs/`page`.

    A script with several pairs of markers names its `section`.
    """
    command = f"    python -m validation.{name} {options}".rstrip()
    body = "\n\n".join([*blocks, command, prose(environment(peer_versions or {}))])
    print(body)
    if quick:
        print("\nThis was a dry run: its figures mean nothing, and no page was changed.")
        return
    marked = f"{name} {section}".rstrip()
    path, begin, end = ROOT / "docs" / page, f"<!-- begin {marked} -->", f"<!-- end {marked} -->"
    before, opened, rest = path.read_text(encoding="utf-8").partition(begin)
    _, closed, after = rest.partition(end)
    if not (opened and closed):
        raise SystemExit(f"docs/{page} was not changed: it needs the lines {begin} and {end}.")
    path.write_text(f"{before}{begin}\n\n{body}\n\n{end}{after}", encoding="utf-8")
