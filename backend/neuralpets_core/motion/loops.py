"""A cycle of one gait or posture on the spot, as games need."""

from dataclasses import dataclass
from itertools import repeat

from ..errors import PetError
from .character import Animal
from .commands import GAITS
from .drive import Posture, Wish
from .figure import RATE
from .life import BREATH_SECONDS
from .retarget import RigPose

_POSTURES: dict[str, Posture] = {"idle": "stand", "sit": "sit", "rest": "rest"}
LOOPS = (*GAITS, *_POSTURES)
_SETTLING_SECONDS = 7.0
_STRIDES_TIMED = 4
_FINE = 1 / (4 * RATE)  # seconds between the poses in which a touchdown is looked for


@dataclass(frozen=True, eq=False)
class Loop:
    """Two cycles in a row. The second, faded into the first towards its end, has no seam."""

    poses: list[RigPose]
    speed: float  # scene units a second at which the animal has to be moved for its feet to hold


def record_loop(animal: Animal, kind: str, fps: float) -> Loop:
    """A gait's cycle is one stride, from the touchdown of the left hind foot. A posture's is two breaths."""
    if kind not in LOOPS:
        raise PetError(f'There is no loop "{kind}". Choose from {", ".join(LOOPS)}.')
    if kind in ("sit", "rest") and not animal.model.repertoire.knows(kind):
        raise PetError(
            f'This controller cannot "{kind}": its clips showed none of that. Use the built-in one.'
        )
    wishes = repeat(Wish(animal.pace(kind), calm=True) if kind in GAITS else Wish(posture=_POSTURES[kind]))

    def advance(own_seconds: float) -> RigPose:
        posed = animal.advance(own_seconds / animal.tempo, wishes)
        assert posed
        return posed

    def to_touchdown() -> float:
        lifted = False
        for count in range(1, int(4 / _FINE)):
            planted = advance(_FINE).planted[2]
            if planted and lifted:
                return count * _FINE
            lifted = not planted
        raise PetError(
            f"This controller takes no steps at a {kind}. Train it for longer, or use the built-in one."
        )

    for _ in range(int(_SETTLING_SECONDS * 10)):
        advance(0.1)
    period = 2 * BREATH_SECONDS
    if kind in GAITS:
        to_touchdown()
        period = sum(to_touchdown() for _ in range(_STRIDES_TIMED)) / _STRIDES_TIMED
    frames = max(round(period / animal.tempo * fps), 4)
    poses = [advance(period / frames * bool(frame)).on_the_spot() for frame in range(2 * frames)]
    return Loop(poses, animal.controller.drive.speed * animal.unit * period * fps / frames)
