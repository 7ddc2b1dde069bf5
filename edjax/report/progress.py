"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

SECONDS_BETWEEN_LINES = 5.0

Advance = Callable[[int], None]


@contextlib.contextmanager
def progress(what: str, total: int, *, shown: bool = True, done: int = 0) -> Iterator[Advance]:
    """Yields a function to call with the number of trials that have just finished."""
    if not shown:
        yield lambda count: None
    elif sys.stderr.isatty():
        with _bar(what, total, done) as advance:
            yield advance
    else:
        yield _lines(what, total, done)


@contextlib.contextmanager
def _bar(what: str, total: int, done: int) -> Iterator[Advance]:
    from rich import console, progress

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("trials, time left"),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(what, total=total, completed=done)
        yield lambda count: bar.advance(task, count)


def _lines(what: str, total: int, done: int) -> Advance:
    last_line = time.monotonic()
    first: tuple[float, int] | None = None  # the pace is measured from here, after compiling

    def advance(count: int) -> None:
        nonlocal done, first, last_line
        done, now = done + count, time.monotonic()
        first = first or (now, done)
        if now - last_line >= SECONDS_BETWEEN_LINES and first[1] < done < total:
            left = (now - first[0]) / (done - first[1]) * (total - done)
            print(f"{what}: {done:,} of {total:,} trials, {left:,.0f} s left", file=sys.stderr)
            last_line = now

    return advance
