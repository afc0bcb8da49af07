"""The command's messages and exit statuses. Nothing heavy is imported before the arguments are read."""

import os
import sys
import tempfile
import warnings
from collections.abc import Sequence

from bayes_panels.cli.arguments import build_parser
from bayes_panels.cli.interrupt import Watch
from bayes_panels.cli.terminal import harmless
from bayes_panels.errors import ConvergenceWarning, InputError, ModelWarning
from bayes_panels.surroundings import cache_redirections, collect_garbage_seldom, spare_folder

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def _print_message(text: str) -> None:
    print(harmless(text), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, ModelWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = lambda message, *_, **__: _print_message(f"warning: {message}")
        try:
            if options.command == "fit" and options.method in ("posterior", "nuts") and options.each is None:
                from bayes_panels.kernels.ahead import start_helper

                start_helper()
            from bayes_panels.cli import automatic, commands, growth, judging, maps, surveillance

            elsewhere = {"alarms": surveillance.alarms, "nowcast": surveillance.nowcast, "map": maps.draw}
            elsewhere |= {"validate": judging.validate, "compare": judging.compare, "ensemble": judging.ensemble}
            elsewhere |= {"auto": automatic.auto, "growth": growth.growth}
            converged = (elsewhere.get(options.command) or getattr(commands, options.command))(options)
        except InputError as error:
            _print_message(f"bayes-panels: {error}")
            return BAD_INPUT
        except MemoryError:
            _print_message("bayes-panels: This needs more memory than is free. Use fewer rows, terms or draws.")
            return BAD_INPUT
        except KeyboardInterrupt:
            return INTERRUPTED
    return 0 if converged else NOT_CONVERGED


def run() -> None:
    """Run the command as a program. Unlike `main`, this changes the settings of the whole process."""
    os.environ["MPLBACKEND"] = "agg"  # A report needs no display.
    collect_garbage_seldom()
    with Watch():
        if moved := cache_redirections():
            os.environ.update(moved)
            tempfile.tempdir = str(spare_folder())  # PyTensor leaves files there.
        status = main()
    sys.exit(status)
