"""Orders that keep the animal where it is, or nearly: looking, turning, backing up, gestures and clips.

Each function yields wishes, and expects the animal to have stepped before it is asked for the next.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import PetError
from ..geometry.rotations import clamp, wrapped
from . import figure
from .character import Animal
from .drive import Gesture, Posture, Wish
from .figure import RATE
from .gestures import GESTURES
from .landmarks import attachments

FADE_SECONDS = 0.3  # into one of the rig's own actions, and out of it
_WIDEST_LOOK = 0.85  # radians; for more, the body turns


@dataclass(frozen=True, eq=False)
class ClipExtent:
    """How long one of the rig's own actions lasts, and where it leaves the animal."""

    seconds: float
    travel: np.ndarray  # forward and left in scene units, and the turn


@dataclass(frozen=True)
class ClipCue:
    """When one of the rig's own actions replaces the controller. The fade in begins at `start`."""

    name: str
    start: float  # scene seconds
    times: int
    rate: float
    seconds: float  # of all its repeats at that rate, without the fades


def _bearing(animal: Animal, point: np.ndarray, forward: float = 0.0) -> float:
    """To the left of straight ahead, seen from `forward` of the animal's middle."""
    ((x, y, _),) = figure.seen_from(np.array([[*point[:2], 0.0]]), animal.place)
    return math.atan2(y, x - forward) if math.hypot(x, y) > 1e-6 * animal.unit else 0.0


def turn_to(animal: Animal, position: Callable[[float], np.ndarray]) -> Iterator[Wish]:
    """Turn on the spot, head first. It gives up on something that keeps circling it."""
    drive = animal.controller.drive
    for _ in range(8 * RATE):
        bearing = _bearing(animal, position(animal.clock))
        if abs(bearing) < 0.03 and abs(drive.turn) < 0.15 and drive.holds("stand"):
            return
        yield Wish(turn=4.0 * (bearing - 0.12 * drive.turn), look=clamp(bearing, -0.6, 0.6))


def look_at(
    animal: Animal,
    position: Callable[[float], np.ndarray],
    height: Callable[[float], float] | None,
    seconds: float,
    posture: Posture,
) -> Iterator[Wish]:
    """Watch a point, keeping `posture`. A standing animal turns round when its neck is not enough."""
    head = attachments(animal.body)[figure.HEAD][1] * animal.size
    turning, left = False, seconds
    for _ in range(int((seconds * animal.tempo + 4) * RATE)):
        point = position(animal.clock)
        bearing = _bearing(animal, point)
        turning = posture == "stand" and abs(bearing) > (0.4 if turning else _WIDEST_LOOK)
        distance = max(math.dist(point, animal.place[:2]) - head[0], 0.3 * animal.unit)
        up = math.atan2(height(animal.clock) - animal.retargeter.level - head[2], distance) if height else 0.0
        look = clamp(_bearing(animal, point, head[0]), -0.9, 0.9)
        yield Wish(turn=3.0 * bearing * turning, posture=posture, look=look, look_up=up)
        left -= (not turning) / (RATE * animal.tempo)
        if left <= 0 and not turning:
            return


def back_up(animal: Animal, distance: float | None) -> Iterator[Wish]:
    """By default, by the length of its trunk."""
    distance, start = distance or animal.walker.length, animal.place[:2]
    behind = -np.array([math.cos(animal.place[2]), math.sin(animal.place[2])])
    room = distance + 0.5 * animal.walker.length
    if isinstance(reason := animal.walker.stride(animal.whereabouts, start + room * behind), str):
        raise PetError(f"The animal cannot back up by {distance:.3g}: {reason}. Give a shorter distance.")
    drive, fastest = animal.controller.drive, animal.model.repertoire.reverse_speed
    while (left := (distance - (animal.place[:2] - start) @ behind) / animal.unit + 0.2 * drive.speed) > 0.01:
        yield Wish(-min(fastest, 6.0 * left + 0.1))


def gesture(animal: Animal, name: str, seconds: float | None) -> Iterator[Wish]:
    """`seconds` are the scene's. Without them, it takes as long as it does for an animal of that size."""
    own = GESTURES[name][0] if seconds is None else seconds * animal.tempo
    for step in range(round(own * RATE)):
        yield Wish(look=0.0, gesture=Gesture(name, step / RATE, own))


def wait_for_clip(animal: Animal, cue: ClipCue, extent: ClipExtent) -> Iterator[Wish]:
    """Stand while the clip is shown, and end up where it leaves the animal."""
    start = end = animal.place
    for _ in range(cue.times):
        x, y, _ = figure.placed(extent.travel[None] * (animal.size, animal.size, 0), end)[0]
        end = np.array([x, y, end[2] + wrapped(extent.travel[2])])
    while (elapsed := animal.clock - cue.start - FADE_SECONDS) < cue.seconds + FADE_SECONDS:
        if extent.travel.any() and elapsed > 0 and not np.allclose(animal.place, end, rtol=0, atol=1e-6):
            animal.carry_to(start + (end - start) * min(elapsed / (0.8 * cue.seconds), 1.0))
        yield Wish(look=0.0, calm=True)
