"""Telling the user which device does the work, from wherever that is decided."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .progress import Progress, Report

CYCLES_DEVICE_VARIABLE = "NEURALPETS_CYCLES_DEVICE"  # "cpu" keeps a child Blender off the GPU
CYCLES_LABEL = "Cycles device"
_report: ContextVar[Report | None] = ContextVar("device report", default=None)


@contextmanager
def reporting_devices(report: Report) -> Iterator[None]:
    """Within the block, `report` gets each device that is announced, and each warning, once."""
    reported: set[Progress] = set()

    def report_once(progress: Progress) -> None:
        if progress not in reported:
            reported.add(progress)
            report(progress)

    token = _report.set(report_once)
    try:
        yield
    finally:
        _report.reset(token)


def announce_device(text: str, warning: str = "") -> None:
    """`text` is a whole line, such as "Device: CPU". With no `reporting_devices`, only a warning is shown."""
    if report := _report.get():
        report(Progress("Starting", device=text))
        if warning:
            report(Progress("Starting", warning=warning))
    elif warning:
        warnings.warn(warning, stacklevel=2)
