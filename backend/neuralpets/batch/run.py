"""A whole batch: find the jobs, skip what is done, run the rest, and keep the summary up to date."""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..blender.process import blender_command
from .cluster import run_on_cluster
from .job_directory import JobDirectory
from .jobs import OPTIONS, read_jobs
from .local import run_locally
from .summary import SUMMARY, SummaryWriter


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
    directories = []
    for job in jobs:
        directories.append(JobDirectory(job, output, [f"--blender={blender}"] if blender else [], device))
        report(Progress("Looking for finished work", len(directories), len(jobs)))

    summary = SummaryWriter(output, directories, started)

    def warn_if_failed(directory: JobDirectory) -> None:
        if directory.outcome.status == "failed":
            report(Progress("Converting", warning=f"{directory.job.name} failed. {directory.outcome.error}"))

    def report_and_update(progress: Progress) -> None:
        summary.write_if_due()  # so that a postponed update does not wait for the end of a long job
        report(progress)

    for directory in directories:
        warn_if_failed(directory)
    record, waiting = summary.write(), [each for each in directories if each.outcome.status == "waiting"]
    if not waiting:
        return record
    if scheduler:
        finished = run_on_cluster(waiting, scheduler, output / SUMMARY, report_and_update)
    else:
        finished = run_locally(waiting, device, report_and_update)
    try:
        for directory in finished:
            summary.stale = True
            warn_if_failed(directory)
            summary.write_if_due()
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command again to go on from here.") from None
    finally:
        finished.close()
        record = summary.write()
    return record
