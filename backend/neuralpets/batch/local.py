"""A batch on this machine."""

import os
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import replace
from queue import SimpleQueue

from neuralpets_core.progress import Progress, Report

from .gpus import claimed_gpu, usable_gpus
from .job_directory import JobDirectory
from .steps import StepResult, run_step


def run_locally(
    directories: Sequence[JobDirectory], device: str, report: Report
) -> Generator[JobDirectory, None, None]:
    """Yields each job as it ends. They run one at a time, since each uses every core, or one on each GPU."""
    gpus = [] if device == "cpu" else usable_gpus()
    if min(len(gpus), len(directories)) > 1:
        yield from _run_on_gpus(directories, gpus, report)
        return
    for number, directory in enumerate(directories, 1):

        def relay(
            progress: Progress, title: str = f"{number}/{len(directories)} {directory.job.name}"
        ) -> None:
            report(_titled(progress, title))

        directory.finish(run_step(directory.convert_arguments(), directory.log, relay))
        yield directory


def _titled(progress: Progress, title: str) -> Progress:
    warning = progress.warning and f"{title}: {progress.warning}"
    return replace(progress, stage=f"{title}: {progress.stage}", warning=warning)


def _run_on_gpus(
    directories: Sequence[JobDirectory], gpus: Sequence[str], report: Report
) -> Generator[JobDirectory, None, None]:
    notices, stopping = SimpleQueue[Progress](), threading.Event()

    def convert(directory: JobDirectory) -> StepResult:
        def relay(progress: Progress) -> None:
            if stopping.is_set():
                raise KeyboardInterrupt  # `run_step` then has the step save its work and end
            if progress.warning or progress.device:
                notices.put(_titled(progress, directory.job.name))

        with claimed_gpu(gpus) as variables:
            return run_step(directory.convert_arguments(), directory.log, relay, os.environ | variables)

    pool = ThreadPoolExecutor(len(gpus), thread_name_prefix="neuralpets-job")
    try:
        running = {pool.submit(convert, directory): directory for directory in directories}
        while running:
            finished = wait(running, 1, FIRST_COMPLETED).done
            while not notices.empty():
                report(notices.get())
            for future in finished:
                directory = running.pop(future)
                directory.finish(future.result())
                yield directory
            report(
                Progress(f"Converting on {len(gpus)} GPUs", len(directories) - len(running), len(directories))
            )
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
