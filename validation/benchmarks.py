"""Rerun every benchmark. Each writes its own section of docs/benchmarks.md. Use an idle machine."""

from validation import report, scripts


def missed_targets(name: str) -> list[str]:
    _, text = scripts.section_of(name) or (None, "")
    return [line for line in text.splitlines() if line.startswith("|") and report.verdict(False) in line]


def main() -> None:
    parser = report.parser(__doc__)
    scripts.add_selection(parser)
    given, prefix = parser.parse_args(), "benchmark_"
    known = {n.removeprefix(prefix): text for n, text in scripts.discover("validation").items() if n.startswith(prefix)}
    names = [prefix + name for name in scripts.select(parser, given, known)]
    failed = scripts.run_each(names, given.quick)
    for name in (name for name in names if name not in failed and not given.quick):
        for row in missed_targets(name):
            print(f"Target missed in {name}: {row}")
    if failed:
        raise SystemExit(f"These failed, and their sections were not changed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
