"""Times a pet's frames, each with a new pose."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from ..blender.shot import ShotFrame
from ..rendering.renderer import Renderer


@dataclass(frozen=True)
class Timing:
    frame_ms: float  # median, from the pose's arrays to the picture in memory
    stage_ms: dict[str, float]
    covered_pixels: int  # median
    frames: int


def time_frames(renderer: Renderer, frames: Sequence[ShotFrame], rounds: int = 10) -> Timing:
    """Goes through the frames `rounds` times, after once to warm up. Nothing is kept from frame to frame."""
    covered = [int((renderer.render(renderer.pose(f.pose), f.camera).rgba[..., 3] > 0).sum()) for f in frames]
    stages, totals, marks = defaultdict(list), [], [0.0]

    def note(stage: str) -> None:
        renderer.kernels.synchronize()
        marks.append(time.perf_counter())
        stages[stage].append(marks[-1] - marks[-2])

    unobserved, renderer.on_stage = renderer.on_stage, note
    try:
        for frame in list(frames) * rounds:
            marks[:] = [time.perf_counter()]
            renderer.render(renderer.pose(frame.pose), frame.camera)
            totals.append(time.perf_counter() - marks[0])
    finally:
        renderer.on_stage = unobserved
    by_stage = {stage: round(1e3 * median(seconds), 3) for stage, seconds in stages.items()}
    return Timing(round(1e3 * median(totals), 3), by_stage, int(median(covered)), len(totals))
