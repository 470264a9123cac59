"""Estimates a conversion's time and disk space. Each conversion calibrates the next estimate."""

import os
from dataclasses import dataclass, replace

from neuralpets_core.capture.settings import CAPTURE_PRESETS, VOLUME_CAPTURE_PRESETS, CaptureSettings

from ..properties import PetProperties

TRAINING_WORK = {"draft": (600, 240), "standard": (1400, 440), "final": (3360, 520)}  # steps, resolution
# Seconds on two cores, fitted to a fox of 120,000 strands.
_PER_VIEW, _PER_SAMPLE, _PER_STEP, _OVERHEAD = 0.6, 2.7e-6, 0.07, 30.0
_PER_STRAND_VIEW = 0.7  # to prepare a view of 512 pixels for a strand pet's training


@dataclass(frozen=True)
class ConversionPlan:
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
        return self.capture_seconds + self.training_seconds + _OVERHEAD


def conversion_plan(settings: PetProperties) -> ConversionPlan:
    presets = VOLUME_CAPTURE_PRESETS if settings.dynamics else CAPTURE_PRESETS
    if settings.preset != "custom":
        return ConversionPlan(presets[settings.preset], *TRAINING_WORK[settings.preset])
    overrides = {name: getattr(settings, name) for name in ("views", "size", "samples")}
    return ConversionPlan(replace(presets["standard"], **overrides), settings.steps, settings.resolution)


def estimate(plan: ConversionPlan, capture_pace: float = 1.0, training_pace: float = 1.0) -> Estimate:
    """A pace is a calibration factor: the last conversion's time divided by its uncalibrated estimate."""
    capture, core_factor = plan.capture, (2 / (os.cpu_count() or 2)) ** 0.75
    views, pixels = capture.views + capture.held_out_views, capture.size**2
    samples = pixels * (capture.views * capture.samples + capture.held_out_views * capture.held_out_samples)
    if capture.varied_lights:  # a strand pet, whose steps take a fixed number of points
        training_seconds = plan.steps * _PER_STEP + capture.views * _PER_STRAND_VIEW * pixels / 512**2
        pet_bytes = 45e6  # the fur is in the dataset too
    else:
        step_seconds = _PER_STEP * (0.2 + 0.4 * pixels / 512**2 + 0.4 * (plan.resolution / 440) ** 2)
        training_seconds, pet_bytes = plan.steps * step_seconds, 15e6 + 80 * plan.resolution**2
    return Estimate(
        (views * _PER_VIEW + samples * _PER_SAMPLE) * core_factor * capture_pace,
        training_seconds * core_factor * training_pace,
        pet_bytes + 1.5 * views * pixels,
    )


def format_duration(seconds: float) -> str:
    if seconds < 55:
        return f"{max(5, 5 * round(seconds / 5))} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"
