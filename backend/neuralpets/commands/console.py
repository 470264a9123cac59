"""Progress on stderr: bars on a terminal, a line now and then in a log, or JSON lines for a program."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from neuralpets_core.progress import Progress, Report, ignore_progress

_SECONDS_BETWEEN_LINES = {"bar": 0.1, "json": 0.2, "log": 15.0}


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02d} s" if minutes else f"{rest} s"


class _Display:
    def __init__(self, style: str) -> None:
        self._style = style
        self._stage = ""
        self._start = (0.0, 0)
        self._shown_at = 0.0
        self._live: Live | None = None
        self._held: list[Progress] = []

    def __call__(self, progress: Progress) -> None:
        if progress.device and not self._stage and self._style != "json":
            self._held.append(progress)  # so that a refused command prints only its error
            return
        self.show_held()
        if progress.warning or progress.device:
            self._print_line(progress)
            return
        now = time.monotonic()
        begins, ends = progress.stage != self._stage, progress.done >= progress.total
        if begins:
            self.close()
            self._stage, self._start = progress.stage, (now, progress.done)
        if begins or ends or now - self._shown_at >= _SECONDS_BETWEEN_LINES[self._style]:
            self._shown_at = now
            done_here = progress.done - self._start[1]  # resumed work took no time
            rate = (now - self._start[0]) / done_here if done_here > 0 and not ends else None
            self._show(progress, rate and rate * (progress.total - progress.done))
        if ends:
            self.close()

    def show_held(self) -> None:
        while self._held:
            self._print_line(self._held.pop(0))

    def _print_line(self, progress: Progress) -> None:
        self.close()
        text = f"warning: {progress.warning}" if progress.warning else progress.device
        print(json.dumps(asdict(progress)) if self._style == "json" else text, file=sys.stderr, flush=True)

    def _show(self, progress: Progress, seconds_left: float | None) -> None:
        count = f"{progress.done}/{progress.total}" if progress.total else ""
        left = f"{duration(seconds_left)} left" if seconds_left else ""
        details = "  ".join(filter(None, (count, progress.note, left)))
        if self._style == "json":
            print(json.dumps(asdict(progress) | {"seconds_left": seconds_left}), file=sys.stderr, flush=True)
        elif self._style == "log" or not progress.total:
            print(f"{progress.stage}  {details}".strip(), file=sys.stderr, flush=True)
        else:
            if self._live is None:
                self._live = Live(console=Console(stderr=True), auto_refresh=False, redirect_stdout=False)
                self._live.start()
            row = Table.grid(padding=(0, 2))
            row.add_row(Text(progress.stage), ProgressBar(progress.total, progress.done, 30), Text(details))
            self._live.update(row, refresh=True)

    def close(self) -> None:
        if self._live:
            self._live.stop()
            self._live = None


@contextmanager
def progress_display(style: str) -> Iterator[Report]:
    """`style` is auto, json or none."""
    if style == "none":
        yield ignore_progress
        return
    display = _Display(style if style == "json" else "bar" if sys.stderr.isatty() else "log")
    try:
        yield display
        display.show_held()
    finally:
        display.close()
