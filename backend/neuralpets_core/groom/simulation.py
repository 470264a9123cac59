"""The guides over the timeline. A swing dies away, so a frame depends only on the few frames before it.

A frame is exact once those have been simulated in order, and is then remembered. After a jump the fur
shows a stand-in until someone plays `run_up`.
"""

import math

from . import guides
from .guides import Anchors, Swing
from .style import Style

_MAX_BYTES = 200e6
_LONGEST_SKIP = 0.5  # seconds; playback that drops frames goes on swinging


class Motion:
    def __init__(self) -> None:
        self._exact: dict[int, Swing] = {}
        self._last: tuple[int, Swing] | None = None
        self._unbroken = 0.0  # frames simulated in order, up to the last

    def is_exact(self, frame: int) -> bool:
        return frame in self._exact

    def run_up(self, frame: int, style: Style, fps: float) -> range:
        """The frames to visit, in order, after which `frame` is exact."""
        first = frame - math.ceil(guides.memory_seconds(style) * fps) - 1
        self._last = None
        return range(
            max((known for known in self._exact if first <= known <= frame), default=first), frame + 1
        )

    def visit(self, frame: int, anchors: Anchors, style: Style, fps: float, playing: bool = False) -> Swing:
        if frame in self._exact:
            swing, self._unbroken = self._exact[frame], math.inf
        elif frame - 1 in self._exact:
            swing, self._unbroken = guides.step(self._exact[frame - 1], anchors, style, 1 / fps), math.inf
        else:
            swing = self._go_on(frame, anchors, style, fps, playing)
        self._last = frame, swing
        if self._unbroken > guides.memory_seconds(style) * fps:
            self._exact[frame] = swing
            if len(self._exact) * 4 * swing.bend.nbytes > _MAX_BYTES:
                del self._exact[max(self._exact, key=lambda known: abs(known - frame))]
        return swing

    def _go_on(self, frame: int, anchors: Anchors, style: Style, fps: float, playing: bool) -> Swing:
        before, last = self._last or (frame, None)
        if last and frame == before:
            return last
        self._unbroken = self._unbroken + 1 if last and frame == before + 1 else 0
        if last and 0 < frame - before <= max(_LONGEST_SKIP * fps, 1):
            return guides.step(last, anchors, style, (frame - before) / fps)
        settled = guides.settled(anchors, style)
        # Playback that loops keeps its swing, without taking the jump for a movement.
        return Swing(last.bend, last.speed, settled.tips, None) if last and playing else settled
