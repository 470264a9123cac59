"""Simulates the guides along the timeline. Their motion decays, so a frame depends on few earlier frames.

A frame is exact once those have been simulated in order, and is then cached. After a jump in time the
state is approximate until the caller evaluates `preroll_frames`.
"""

import math

from . import guides
from .guides import GuideAnchors, GuideState
from .style import Style

_MAX_CACHE_BYTES = 200e6
_MAX_SKIP = 0.5  # seconds; the simulation steps over dropped frames up to this


class GuideSimulation:
    def __init__(self) -> None:
        self._exact: dict[int, GuideState] = {}
        self._last: tuple[int, GuideState] | None = None
        self._consecutive = 0.0  # frames simulated in order, up to the last

    def is_exact(self, frame: int) -> bool:
        return frame in self._exact

    def preroll_frames(self, frame: int, style: Style, fps: float) -> range:
        """The frames to evaluate, in order, after which `frame` is exact."""
        first = frame - math.ceil(guides.decay_seconds(style) * fps) - 1
        self._last = None
        return range(
            max((cached for cached in self._exact if first <= cached <= frame), default=first), frame + 1
        )

    def state_at(
        self, frame: int, anchors: GuideAnchors, style: Style, fps: float, playing: bool = False
    ) -> GuideState:
        if frame in self._exact:
            state, self._consecutive = self._exact[frame], math.inf
        elif frame - 1 in self._exact:
            state, self._consecutive = guides.step(self._exact[frame - 1], anchors, style, 1 / fps), math.inf
        else:
            state = self._approximate(frame, anchors, style, fps, playing)
        self._last = frame, state
        if self._consecutive > guides.decay_seconds(style) * fps:
            self._exact[frame] = state
            if len(self._exact) * 4 * state.bend.nbytes > _MAX_CACHE_BYTES:
                del self._exact[max(self._exact, key=lambda cached: abs(cached - frame))]
        return state

    def _approximate(
        self, frame: int, anchors: GuideAnchors, style: Style, fps: float, playing: bool
    ) -> GuideState:
        last_frame, last = self._last or (frame, None)
        if last and frame == last_frame:
            return last
        self._consecutive = self._consecutive + 1 if last and frame == last_frame + 1 else 0
        if last and 0 < frame - last_frame <= max(_MAX_SKIP * fps, 1):
            return guides.step(last, anchors, style, (frame - last_frame) / fps)
        at_rest = guides.equilibrium_state(anchors, style)
        # Looping playback keeps its state, and the jump does not count as a movement of the skin.
        return (
            GuideState(last.bend, last.velocity, at_rest.rest_positions, None)
            if last and playing
            else at_rest
        )
