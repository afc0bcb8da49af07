"""Rerun every benchmark. Each writes its own section of docs/benchmarks.md. Use an idle machine."""

from validation import report, scripts


def main() -> None:
    parser = report.parser(__doc__)
    scripts.add_selection(parser)
    given, prefix = parser.parse_args(), "benchmark_"
    known = {n.removeprefix(prefix): text for n, text in scripts.discover("validation").items() if n.startswith(prefix)}
    names = [prefix + name for name in scripts.select(parser, given, known)]
    failed = scripts.run_each(names, given.quick)
    if failed:
        raise SystemExit(f"These failed, and their sections were not changed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
