"""Times a pet's frames, each with a new pose."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from ..blender.shot import ShotFrame
from ..rendering.renderer import Frame, Renderer


@dataclass(frozen=True)
class Timing:
    frame_ms: float  # median, from the pose's arrays to the picture in memory
    stage_ms: dict[str, float]
    covered_pixels: int  # median
    frames: int


def time_frames(
    renderer: Renderer, frames: Sequence[ShotFrame], rounds: int = 10, detail: str = "full"
) -> Timing:
    """Renders the frames once to warm up, then `rounds` times. Each is posed and lit anew, without blur."""

    def render(frame: ShotFrame) -> Frame:
        return renderer.render(
            renderer.pose(frame.pose), frame.camera, lighting=frame.lighting, detail=detail
        )

    covered = [int((render(frame).rgba[..., 3] > 0).sum()) for frame in frames]
    stages, totals, timestamps = defaultdict(list), [], [0.0]

    def record_stage(stage: str) -> None:
        renderer.kernels.synchronize()
        timestamps.append(time.perf_counter())
        stages[stage].append(timestamps[-1] - timestamps[-2])

    previous_callback, renderer.on_stage = renderer.on_stage, record_stage
    try:
        for frame in list(frames) * rounds:
            timestamps[:] = [time.perf_counter()]
            render(frame)
            totals.append(time.perf_counter() - timestamps[0])
    finally:
        renderer.on_stage = previous_callback
    by_stage = {stage: round(1e3 * median(seconds), 3) for stage, seconds in stages.items()}
    return Timing(round(1e3 * median(totals), 3), by_stage, int(median(covered)), len(totals))
