"""What a standing animal does on command: sniffing, shaking and stretching."""

import math
from collections.abc import Callable

from ..geometry.rotations import ease
from .drive import Gesture
from .figure import PITCH, ROLL, YAW
from .orientations import CHEST, HEAD, HIPS, NECK, TAIL_BASE, TAIL_END
from .overlay import Overlay

_SHAKES_A_SECOND = 4.0


def _window(time: float, start: float, end: float, edge: float) -> float:
    """Rises from 0 at `start` to 1, and is back at 0 at `end`."""
    return ease((time - start) / edge) * ease((end - time) / edge)


def _sniff(overlay: Overlay, time: float, seconds: float) -> None:
    """The nose sweeps the floor, and twitches in bursts."""
    down = _window(time, 0.0, seconds, min(0.6, seconds / 2))
    sweep = math.sin(math.tau * 0.45 * time)
    twitch = math.sin(math.tau * 5.0 * time) * ease(2 * math.cos(math.tau * 0.9 * time))
    overlay.nose_down += down
    overlay.shifts += (down * 0.04, 0.0, 0.0)
    overlay.shifts[0] += (0.0, 0.03 * down * sweep, -0.2 * down)
    overlay.angles[[NECK, HEAD], YAW] += (0.25 * down * sweep, 0.4 * down * sweep)
    overlay.angles[HEAD, PITCH] += 0.04 * down * twitch
    overlay.angles[TAIL_BASE:, PITCH] += 0.2 * down
    overlay.ears[:, PITCH] += 0.2 * down


def _shake(overlay: Overlay, time: float, seconds: float) -> None:
    """A twist that starts at the head and travels to the tail."""
    progress, angle = time / seconds, math.tau * _SHAKES_A_SECOND * time
    for part, axis, size, start, end, lag in (
        (HEAD, ROLL, 0.85, 0.05, 0.65, 0.0),
        (HEAD, YAW, 0.2, 0.05, 0.65, 1.2),
        (NECK, ROLL, 0.55, 0.08, 0.7, 0.4),
        (CHEST, ROLL, 0.3, 0.18, 0.82, 1.0),
        (HIPS, ROLL, 0.26, 0.35, 0.94, 2.4),
        (HIPS, YAW, 0.08, 0.35, 0.94, 2.4),
        (TAIL_BASE, YAW, 0.45, 0.4, 1.0, 3.4),
        (TAIL_END, YAW, 0.8, 0.42, 1.0, 4.6),
    ):
        overlay.angles[part, axis] += size * _window(progress, start, end, 0.18) * math.sin(angle - lag)
    braced = _window(progress, 0.0, 1.0, 0.2)
    overlay.shifts[:, 2] -= 0.07 * braced
    overlay.angles[NECK, PITCH] += 0.4 * braced
    overlay.blink += _window(progress, 0.05, 0.7, 0.08)


def _stretch(overlay: Overlay, time: float, seconds: float) -> None:
    """A bow with a yawn, then a lean forward over the front feet."""
    bow, lean = _window(time / seconds, 0.0, 0.58, 0.2), _window(time / seconds, 0.46, 1.0, 0.2)
    yawn = _window(time / seconds, 0.16, 0.46, 0.1)
    overlay.shifts[0] += (0.24 * lean - 0.36 * bow, 0.0, -0.42 * bow - 0.02 * lean)
    overlay.shifts[1] += (0.24 * lean - 0.32 * bow, 0.0, 0.02 * bow - 0.22 * lean)
    overlay.angles[HIPS, PITCH] += 0.12 * bow + 0.1 * lean
    overlay.angles[CHEST, PITCH] -= 0.22 * bow + 0.14 * lean
    overlay.angles[[NECK, HEAD], PITCH] -= (0.3 * bow, 0.4 * bow + 0.25 * yawn + 0.15 * lean)
    overlay.angles[TAIL_BASE:, PITCH] += 0.35 * bow + 0.3 * lean
    overlay.ears[:, PITCH] -= 0.45 * yawn
    overlay.jaw += 0.55 * yawn
    overlay.blink += yawn
    overlay.hock -= 0.5 * lean - 0.25 * bow


# The usual length in seconds, and what adds the gesture to an overlay.
GESTURES: dict[str, tuple[float, Callable[[Overlay, float, float], None]]] = {
    "sniff": (3.0, _sniff),
    "shake": (1.8, _shake),
    "stretch": (4.5, _stretch),
}


def add_gesture(overlay: Overlay, gesture: Gesture) -> None:
    GESTURES[gesture.name][1](overlay, gesture.elapsed, gesture.seconds)
