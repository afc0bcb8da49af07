"""The sampler's progress bar, and what it says early of a slow run."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

HARD = 150  # This counts gradients for each draw.
USUAL = 25  # This counts them too. The first draws of warm-up take more than the rest will.
FIRST_LOOK, LONG_RUN = 3.0, 90.0  # These are in seconds.


class SlowRunNotices:
    """Gives at most one notice of a long run, and one of a hard posterior."""

    def __init__(self, total: int, can_approximate: bool) -> None:
        self._total, self._can_approximate = total, can_approximate
        self._has_timed = self._has_judged = False

    def news(self, draws: int, gradients: int, seconds: float) -> Iterator[str]:
        if not self._has_timed and seconds > FIRST_LOOK and gradients:
            is_early = draws < self._total / 20
            each = min(gradients / max(draws, 1), USUAL) if is_early else gradients / draws
            whole = seconds / gradients * each * self._total
            if whole > LONG_RUN:
                self._has_timed = True
                quicker = " fit(method='approximate'), or --method approximate, is far quicker." * self._can_approximate
                yield f"This run will take about {max(round(whole / 60), 2):,} minutes.{quicker}"
        if not self._has_judged and draws > self._total / 20 and gradients > HARD * draws:
            self._has_judged = True
            yield (
                f"This posterior is hard to sample: a draw takes {gradients // draws} gradients, where 5 to 30 "
                "are usual. It will be slow, and may not converge. A simpler model or tighter priors would help."
            )


@contextmanager
def progress_bar(
    console: Console, title: str, total: int, can_approximate: bool
) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that is to be told the draws and the gradients so far."""
    if console.quiet:
        yield lambda draws, gradients: None
        return
    with Progress(console=console, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        notices, began = SlowRunNotices(total, can_approximate), time.perf_counter()

        def report(draws: int, gradients: int) -> None:
            bar.update(task, completed=draws)
            for message in notices.news(draws, gradients, time.perf_counter() - began):
                console.print(message)

        yield report
