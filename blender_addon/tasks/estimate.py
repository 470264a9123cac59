"""How long a conversion will take, and how much disk. Rough at first: each conversion corrects the pace."""

import os
from dataclasses import dataclass, replace
from typing import Any

from neuralpets_core.capture.settings import CAPTURE_PRESETS, CaptureSettings

TRAINING_WORK = {"draft": (600, 240), "standard": (1400, 440), "final": (3360, 520)}  # steps, resolution
# Seconds on two cores, fitted to a fox of 120,000 strands.
_PER_VIEW, _PER_SAMPLE, _PER_STEP, _AROUND = 0.6, 2.7e-6, 0.07, 20.0


@dataclass(frozen=True)
class Plan:
    capture: CaptureSettings
    steps: int
    resolution: int


@dataclass(frozen=True)
class Estimate:
    capture_seconds: float
    training_seconds: float
    disk_bytes: float

    @property
    def seconds(self) -> float:
        return self.capture_seconds + self.training_seconds + _AROUND


def plan_of(settings: Any) -> Plan:
    if settings.preset != "custom":
        return Plan(CAPTURE_PRESETS[settings.preset], *TRAINING_WORK[settings.preset])
    chosen = {name: getattr(settings, name) for name in ("views", "size", "samples")}
    return Plan(replace(CAPTURE_PRESETS["standard"], **chosen), settings.steps, settings.resolution)


def estimate(plan: Plan, capture_pace: float = 1.0, training_pace: float = 1.0) -> Estimate:
    """A pace is the time that the last conversion took, over its estimate at a pace of 1."""
    capture, slowness = plan.capture, (2 / (os.cpu_count() or 2)) ** 0.75
    views, pixels = capture.views + capture.held_out_views, capture.size**2
    samples = pixels * (capture.views * capture.samples + capture.held_out_views * capture.held_out_samples)
    step = _PER_STEP * (0.2 + 0.4 * pixels / 512**2 + 0.4 * (plan.resolution / 440) ** 2)
    return Estimate(
        (views * _PER_VIEW + samples * _PER_SAMPLE) * slowness * capture_pace,
        plan.steps * step * slowness * training_pace,
        15e6 + 1.5 * views * pixels + 80 * plan.resolution**2,
    )


def in_words(seconds: float) -> str:
    if seconds < 55:
        return f"{max(5, 5 * round(seconds / 5))} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"
