"""How long work tells where it stands."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """`done` of `total` units of a stage. A `warning` or `device` is shown once, and is not counted."""

    stage: str
    done: int = 0
    total: int = 0
    note: str = ""
    warning: str = ""
    device: str = ""  # a line that names one


Report = Callable[[Progress], None]


def ignore_progress(progress: Progress) -> None:
    """The `Report` of callers that show nothing."""
