"""What a batch has done: as JSON, and as a page that needs no server and runs no script."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from neuralpets_core.formats.dataset_folder import write_json
from neuralpets_core.formats.files import atomic_write

from ..commands.console import duration
from .job_directory import JobDirectory, Outcome

SUMMARY, PAGE = "summary.json", "index.html"
_STATUSES = ("converted", "skipped", "failed", "waiting")
_INTERVAL_PER_JOB = 0.005  # seconds between updates: a large multiple of the time to write one entry
_SCORES = "PSNR {psnr:.1f} dB, {psnr_animal:.1f} on the animal; SSIM {ssim:.3f}"
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src 'self' file:; style-src 'unsafe-inline'">
<title>Neural Pets batch</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; margin: 2em; background: #232426; color: #e6e6e6 }
main { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: 1em }
article { background: #303134; border-radius: 6px; overflow: hidden; overflow-wrap: anywhere }
article h2, article p { margin: .5em 12px } h2 { font-size: 1.05em } a { color: #9cc7ff }
img { display: block; width: 100% }
.failed { box-shadow: inset 0 4px #f07167 } .error { color: #ffaaa3 } .warning { color: #f2cc7b }
</style>
<h1>Neural Pets batch</h1>
"""


def summarise(outcomes: Sequence[Outcome], seconds: float) -> dict[str, Any]:
    counts = Counter(outcome.status for outcome in outcomes)
    return {
        "format": "neuralpets-batch",
        "version": 1,
        "seconds": round(seconds, 1),
        **{status: counts[status] for status in _STATUSES},
        "animals": [asdict(outcome) for outcome in outcomes],
    }


def headline(summary: dict[str, Any]) -> str:
    counts = ", ".join(f"{summary[status]} {status}" for status in _STATUSES if summary[status])
    return f"{counts}, in {duration(summary['seconds'])}"


def _card(outcome: Outcome) -> str:
    def link(file: str) -> str:
        return "./" + quote(file)

    parts, title = [], escape(outcome.label)
    if outcome.picture:
        image = f'<img src="{link(outcome.thumbnail)}" alt="Cycles beside the pet" loading="lazy">'
        parts.append(f'<a href="{link(outcome.picture)}">{image}</a>')
    if outcome.pet:
        title = f'<a href="{link(outcome.pet)}">{title}</a>'
    parts.append(f"<h2>{title}</h2>")
    if outcome.pet:
        quality = (
            _SCORES.format(**outcome.scores) if outcome.scores else "An instant pet, which is not scored"
        )
        parts.append(
            f"<p>{quality}<br>{outcome.bytes / 1e6:.1f} MB, made in {duration(outcome.seconds)}"
            f"{' by an earlier run' * (outcome.status == 'skipped')}</p>"
        )
    else:
        parts.append(f"<p>{escape(outcome.status.capitalize())}</p>")
    notes = [("error", outcome.error), *(("warning", warning) for warning in outcome.warnings)]
    parts += [f'<p class="{kind}">{escape(text)}</p>' for kind, text in notes if text]
    return f'<article class="{escape(outcome.status)}">{"".join(parts)}</article>\n'


def write_summary(folder: Path, outcomes: Sequence[Outcome], seconds: float) -> dict[str, Any]:
    summary = summarise(outcomes, seconds)
    write_json(folder / SUMMARY, summary)
    cards = "".join(map(_card, sorted(outcomes, key=lambda outcome: outcome.status != "failed")))
    with atomic_write(folder / PAGE) as scratch:
        page = f"{_HEAD}<p>{headline(summary)}</p>\n<main>\n{cards}</main>\n</html>\n"
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return summary


class SummaryWriter:
    """Updates the summary less often the longer it is, so that a batch's time stays linear in its jobs."""

    def __init__(self, folder: Path, directories: Sequence[JobDirectory], started: float) -> None:
        self._folder, self._directories, self._started = folder, directories, started
        self._written_at = started
        self.stale = True  # an outcome has changed since the last write

    def write(self) -> dict[str, Any]:
        outcomes = [directory.outcome for directory in self._directories]
        summary = write_summary(self._folder, outcomes, time.monotonic() - self._started)
        self._written_at, self.stale = time.monotonic(), False
        return summary

    def write_if_due(self) -> None:
        if self.stale and time.monotonic() - self._written_at >= _INTERVAL_PER_JOB * len(self._directories):
            self.write()
