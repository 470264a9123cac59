"""A whole batch: find the jobs, skip what is done, run the rest, and keep the summary up to date."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..blender.process import blender_command
from .cluster import on_cluster
from .job_directory import Workshop
from .jobs import OPTIONS, read_jobs
from .steps import run_step
from .summary import SUMMARY, write_summary


def batch(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    options: Mapping[str, Any] | None = None,
    *,
    scheduler: str | None = None,
    blender: Path | None = None,
    device: str = "auto",
    report: Report = ignore_progress,
) -> dict[str, Any]:
    """Convert a folder of models or a TOML list into `output`, and return what its summary.json holds.

    `options` holds "preset", and fields of CaptureSettings and TrainingSettings, for every job. An animal
    that fails raises nothing: the summary says why.
    """
    started, output, options = time.monotonic(), Path(output).absolute(), options or {}
    if unknown := set(options) - OPTIONS:
        raise PetError(f"A batch has no setting {min(unknown)!r}. Choose from {', '.join(sorted(OPTIONS))}.")
    jobs = read_jobs(Path(source), output, options)
    if not scheduler:
        blender_command(blender)  # without Blender, every job would fail alike
    require_writable(output)
    shops = []
    for job in jobs:
        shops.append(Workshop(job, output, [f"--blender={blender}"] if blender else [], device))
        report(Progress("Looking for finished work", len(shops), len(jobs)))

    def write() -> dict[str, Any]:
        return write_summary(output, [shop.outcome for shop in shops], time.monotonic() - started)

    def tell(shop: Workshop) -> None:
        if shop.outcome.status == "failed":
            report(Progress("Converting", warning=f"{shop.job.name} failed. {shop.outcome.error}"))

    for shop in shops:
        tell(shop)
    summary, waiting = write(), [shop for shop in shops if shop.outcome.status == "waiting"]
    if not waiting:
        return summary
    try:
        for shop in (
            on_cluster(waiting, scheduler, output / SUMMARY, report) if scheduler else _here(waiting, report)
        ):
            tell(shop)
            summary = write()
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command again to go on from here.") from None
    return summary


def _here(shops: Sequence[Workshop], report: Report) -> Iterator[Workshop]:
    """One at a time, since Cycles and the training each use every core."""
    for number, shop in enumerate(shops, 1):

        def relay(progress: Progress, title: str = f"{number}/{len(shops)} {shop.job.name}") -> None:
            warning = progress.warning and f"{title}: {progress.warning}"
            report(replace(progress, stage=f"{title}: {progress.stage}", warning=warning))

        shop.finish(run_step(shop.convert_words(), shop.log, relay))
        yield shop
