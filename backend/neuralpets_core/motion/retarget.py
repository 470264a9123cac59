"""Carries the controller's frames onto a rig: rest offsets, FK for the trunk, IK and locking for the legs."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..geometry.rotations import Motion, between, clamp, ease, yaw
from . import figure
from .controller import FigureFrame
from .figure import TOES
from .foot_lock import Foot
from .ground import Ground
from .legs import SolvedLeg, lowest_sole, overfold, solve_leg
from .orientations import angle_change, cannon_angles, matrix_from_angles
from .overlay import Overlay
from .rig_measures import Quadruped
from .torso import Torso

_MAX_DIP = 0.22  # how far a girdle sinks to keep a foot within reach, as a share of the body's height
_SLACK = 0.22
_CLEARANCE = 0.07
_LEAST_LIFT = 0.04  # that a swinging foot keeps, however little room its leg has
_HEEL_RISE = 0.13
_SHOULDER_GIVE = 0.09  # how far a shoulder follows a leg at full reach
_DIP_SECONDS = 1.0  # longer than a stride, so that a dip lowers the body and leaves its bounce alone


@dataclass(frozen=True, eq=False)
class RigPose:
    """One frame on a rig. Each (4, 4) carries a bone from its rest place in the world to its posed place."""

    root: np.ndarray  # the floor under the animal
    bones: dict[int, np.ndarray]
    swings: np.ndarray  # (4, 4, 4): each leg as a whole, for IK pole targets
    paws: np.ndarray  # (4, 4, 4), for IK targets
    toes: np.ndarray  # (4, 3)
    planted: np.ndarray  # (4,) bool
    overlay: Overlay = field(default_factory=Overlay)  # for the ears, jaw and eyelids

    def on_the_spot(self) -> "RigPose":
        """With the travel taken out."""
        back = np.linalg.inv(self.root)
        return replace(
            self,
            root=np.eye(4),
            bones={bone: back @ motion for bone, motion in self.bones.items()},
            swings=back @ self.swings,
            paws=back @ self.paws,
            toes=self.toes @ back[:3, :3].T + back[:3, 3],
        )


def stride_unit(body: Quadruped, stand: np.ndarray) -> float:
    """Scene units per leg length of the figure. Legs that stand straighter than its take shorter steps."""
    heights = figure.girdles(stand)[:, 2] - stand[TOES, 2].mean()
    bent = heights.mean() / figure.leg_length(stand)
    straight = np.mean([(leg.joints[0, 2] - leg.joints[-1, 2]) / leg.limb.reach for leg in body.legs])
    return float(body.height / heights.mean() * clamp(bent / straight, 0.8, 1.0))


class Retargeter:
    """Give it frames in order: it remembers where the feet are planted."""

    def __init__(self, body: Quadruped, stand: np.ndarray, ground: Ground | None = None) -> None:
        self.body, self.ground = body, ground or Ground(body.origin[2])
        self.unit = stride_unit(body, stand)
        self.level = self.ground.level  # of the ground under the animal
        self._stand, self._torso = stand, Torso(body, stand, body.height / figure.girdles(stand)[:, 2].mean())
        self._stand_girdles, self._stand_cannons = figure.girdles(stand), cannon_angles(stand)
        self._rise_units = body.girdles[:, 2] / (self._stand_girdles[:, 2] - stand[TOES, 2].mean())
        trunk = math.dist(*self._stand_girdles) * self._rise_units.mean()
        self._shortness = clamp(1 - body.length / trunk, 0.0, 0.5)
        self._homes = np.array([leg.toe for leg in body.legs])
        # A rest pose may be a show stance, with the feet out behind; the gait wants them nearer its own.
        stance = np.array([leg.joints[-1, 0] - leg.joints[0, 0] for leg in body.legs])
        stance -= (stand[TOES, 0] - stand[figure.TOPS, 0]) * self.unit
        self._homes[:, 0] -= 0.7 * (stance - np.clip(stance, -0.1 * body.height, 0.1 * body.height))
        self._reaches = np.array(
            [math.hypot(leg.limb.reach, leg.joints[0, 1] - leg.joints[-1, 1]) for leg in body.legs]
        )
        self._most_give = _SHOULDER_GIVE * body.height * np.array([leg.can_slide for leg in body.legs])
        self._feet = [Foot() for _ in range(4)]
        self._floors = np.full(4, self.level)
        self._girdle_floors: np.ndarray | None = None
        self._dips = np.zeros(2)
        self._body_from_world = np.linalg.inv(_matrix(yaw(body.heading), body.origin))

    def release_feet(self) -> None:
        for foot in self._feet:
            foot.release()

    def pose(
        self,
        frame: FigureFrame,
        place: np.ndarray,
        seconds: float,
        size: float = 1.0,
        overlay: Overlay | None = None,
    ) -> RigPose:
        """`place` is the animal's x, y and heading in the scene; `seconds` have passed since last time."""
        overlay = overlay or Overlay()
        motions, tops = self._torso.bend(frame.pose, frame.rotations, overlay)
        girdles, toes = self._aim(frame.pose, tops, overlay)
        toes, floors = self._step(frame, toes, place, seconds, size)
        girdles[:, 2] += floors
        leans = angle_change(cannon_angles(frame.pose), self._stand_cannons)
        leans[2:] -= overlay.hock
        lifts = toes[:, 2] - (self._floors - self.level) / size
        angles = frame.rotations[figure.PAW_ROTATIONS].tolist()
        paws = [self._paw(leg, toes[leg], lifts[leg], angles[leg], place[2]) for leg in range(4)]
        lifts += self._toes(paws)[:, 2] - toes[:, 2]
        (turn, shift), legs, gives = self._stand_on(paws, tops, girdles, leans, lifts, seconds, size)

        motions = {
            bone: (turn @ own, turn @ offset + shift) for bone, (own, offset) in motions.items() if bone >= 0
        }
        self._torso.keep_tail_above(motions, float(floors[1]))
        misses = np.array([leg.miss for leg in legs])
        paws = [(turn, shift + miss) for (turn, shift), miss in zip(paws, misses, strict=True)]
        for leg, solved, paw, give in zip(self.body.legs, legs, paws, gives, strict=True):
            if leg.blade is not None:
                motions[leg.blade] = motions[leg.blade][0], motions[leg.blade][1] + give
            motions |= solved.bones | ({} if leg.paw is None else {leg.paw: paw})
        world_from_body = _matrix(yaw(place[2]) * size, np.array([place[0], place[1], self.level]))
        pairs = [*motions.values(), *(leg.swing for leg in legs), *paws]
        world = world_from_body @ np.array([_matrix(*pair) for pair in pairs]) @ self._body_from_world
        return RigPose(
            world_from_body @ self._body_from_world,
            dict(zip(motions, world, strict=False)),
            world[-8:-4],
            world[-4:],
            self._toes(paws) @ world_from_body[:3, :3].T + world_from_body[:3, 3],
            np.array([foot.planted for foot in self._feet]),
            overlay,
        )

    def _toes(self, paws: list[Motion]) -> np.ndarray:
        return np.array(
            [turn @ leg.toe + shift for (turn, shift), leg in zip(paws, self.body.legs, strict=True)]
        )

    def _aim(self, pose: np.ndarray, tops: np.ndarray, overlay: Overlay) -> tuple[np.ndarray, np.ndarray]:
        """Where the girdles and toes belong: as far from their rest as the figure's are from its stand."""
        body, moved = self.body, figure.girdles(pose) - self._stand_girdles + overlay.shifts
        # On a short trunk, the same rise of one end against the other would pitch it further.
        tilt = moved[0, 2] - moved[1, 2]
        moved[:, 2] -= self._shortness * tilt * ease((0.5 - abs(tilt)) / 0.25) * np.array([0.5, -0.5])
        girdles = body.girdles + moved * (self.unit, self._rise_units.mean(), 0.0)
        girdles[:, 2] = np.maximum(body.girdles[:, 2] + moved[:, 2] * self._rise_units, body.undersides)
        # The rig's trunk is not the figure's length, so each pair of feet goes with its own girdle.
        turn, shift = _fit_trunk(tops, girdles)
        gaps = ((tops[::2] + tops[1::2]) / 2 @ turn.T + shift - girdles) * (1, 1, 0)
        reach = (pose[TOES] - self._stand[TOES]) * self.unit
        reach[:, 2] *= (1 + overlay.step_height) * self._rise_units.mean() / self.unit
        if body.legs[0].limb.knee_sign > 0:  # front knees that point forward fold under the chest to lie down
            reach[:2, 0] *= ease((girdles[0, 2] / body.girdles[0, 2] - 0.5) / 0.3)
        return girdles, self._homes + reach + np.repeat(gaps, 2, axis=0)

    def _stand_on(
        self,
        paws: list[Motion],
        tops: np.ndarray,
        girdles: np.ndarray,
        leans: np.ndarray,
        lifts: np.ndarray,
        seconds: float,
        size: float,
    ) -> tuple[Motion, list[SolvedLeg], np.ndarray]:
        """The trunk's motion, the legs, and how far (4, 3) each top follows its foot.

        The girdles go low enough to reach and high enough to fit. It changes `paws` and `girdles`.
        """
        legs, least_lift = self.body.legs, _LEAST_LIFT * self.body.height
        ankles = np.array(
            [turn @ leg.joints[-1] + shift for (turn, shift), leg in zip(paws, legs, strict=True)]
        )
        turn, shift = _fit_trunk(tops, girdles)
        girdles[:, 2] -= self._dip(tops @ turn.T + shift, ankles, seconds)
        turn, shift = _fit_trunk(tops, girdles)
        # A swinging leg that cannot fold far enough lowers its foot, and does not push the body up.
        for index, top in enumerate(tops @ turn.T + shift):
            drop = clamp(overfold(legs[index], ankles[index] - top), 0.0, max(lifts[index] - least_lift, 0.0))
            ankles[index, 2] -= drop
            paws[index] = paws[index][0], paws[index][1] - (0.0, 0.0, drop)
        for _ in range(5):
            turn, shift = _fit_trunk(tops, girdles)
            placed = tops @ turn.T + shift
            lines = ankles - placed
            distances = np.linalg.norm(lines, axis=1) + 1e-12
            gives = (
                lines
                * (np.clip(distances - 0.985 * self._reaches, 0.0, self._most_give) / distances)[:, None]
            )
            solved = list(map(solve_leg, legs, placed + gives, ankles, leans))
            sunk = (self._floors - self.level) / size - [leg.lowest for leg in solved]
            rise = np.maximum(sunk, [leg.overfold for leg in solved]).reshape(2, 2).max(axis=1)
            if rise.max() < 1e-3 * self.body.height:
                break
            girdles[:, 2] += np.maximum(rise, 0.0)
        for index, (leg, top) in enumerate(zip(legs, placed + gives, strict=True)):
            # A folded paw's knuckles hang lower than its toe, and must clear the floor too.
            clear = (self._floors[index] - self.level) / size + clamp(0.6 * lifts[index], 0.0, least_lift)
            depth = clear - lowest_sole(leg, solved[index], paws[index])
            if depth > 1e-3 * self.body.height:
                lift = np.array([0.0, 0.0, depth])
                raised = solve_leg(leg, top, ankles[index] + lift, leans[index])
                solved[index] = replace(raised, miss=raised.miss + lift)
        return (turn, shift), solved, gives

    def _step(
        self, frame: FigureFrame, toes: np.ndarray, place: np.ndarray, seconds: float, size: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The locked toes and the floor under each girdle, in body space."""
        height = self.body.height * size
        world = figure.placed(toes * size, place)
        headroom = np.minimum(1.25 * frame.pose[figure.TOPS, 2] / self._stand[figure.TOPS, 2], 1.0)
        for leg, foot in enumerate(self._feet):
            before = foot.place[:2].tolist()
            foot.follow(np.array([*world[leg, :2], place[2]]), frame.phases[leg], seconds, _SLACK * height)
            x, y, _ = foot.place
            floor = self.ground.height(x, y, self.level + 0.8 * height)
            if floor is not None and floor > self.level - height:
                # A swinging foot comes down off an edge gradually, but never stays inside a step.
                falling = self._floors[leg] - 3 * height * seconds
                self._floors[leg] = floor if foot.planted else max(floor, falling)
            lift = max(world[leg, 2] * ease(4 * foot.airborne), _CLEARANCE * height * foot.airborne**0.5)
            # The phase can linger at the end of a leap, while the foot still travels.
            speed = 0.0 if foot.planted else math.dist(before, (x, y)) / max(seconds, 1e-3)
            world[leg] = (
                x,
                y,
                self._floors[leg] + max(lift * headroom[leg], min(0.015 * speed, _LEAST_LIFT * height)),
            )
        under = (self._floors[::2] + self._floors[1::2]) / 2
        previous = under if self._girdle_floors is None else self._girdle_floors
        self._girdle_floors = previous + (under - previous) * (1 - math.exp(-seconds / 0.08))
        self.level = float(self._girdle_floors.mean())
        local = figure.seen_from(world - (0, 0, self.level), place) / size
        return local, (self._girdle_floors - self.level) / size

    def _paw(self, index: int, toe: np.ndarray, lift: float, angles: list[float], heading: float) -> Motion:
        """Flat while it bears weight, rolling over the toe as it leaves, and folded in the air."""
        foot, leg = self._feet[index], self.body.legs[index]
        (roll, pitch, _), free, to_ankle = angles, ease(2 * foot.airborne), leg.joints[-1] - leg.toe
        length = max(-to_ankle[0], 1e-9)
        # The heel stays above the floor, and a long paw rolls less, or it would lift the whole leg.
        lowest, highest = -0.3 * max(lift, 0.0) / length, _HEEL_RISE * self.body.height / length
        rolled = highest * math.tanh(pitch / highest) if pitch > 0 else max(pitch, lowest)
        pitch = 0.0 if leg.paw is None else min(rolled + free * max(pitch - rolled, 0.0), 1.9)
        turn = matrix_from_angles(clamp(roll, -0.4, 0.4) * free, pitch, foot.place[2] - heading)
        # A folded paw hangs from the ankle; about the toe alone, a long one would fling the leg forward.
        swept = (turn @ to_ankle - to_ankle) * foot.airborne
        swept[1], swept[2] = 0.0, clamp(swept[2], 0.0, max(0.2 * lift, 0.0))
        return turn, toe - turn @ leg.toe - 0.7 * swept

    def _dip(self, tops: np.ndarray, ankles: np.ndarray, seconds: float) -> np.ndarray:
        """How far each girdle has to sink for its feet to reach the ground. It comes back up slowly."""
        x, y, z = (tops - ankles).T
        room = np.maximum((0.997 * self._reaches + 0.8 * self._most_give) ** 2 - x * x - y * y, 0.0)
        needs = (z - np.sqrt(room)) * [1 - ease(2.2 * foot.airborne) for foot in self._feet]
        need = np.clip(needs.reshape(2, 2).max(axis=1), 0.0, _MAX_DIP * self.body.height)
        self._dips = np.maximum(need, self._dips * math.exp(-seconds / _DIP_SECONDS))
        return np.maximum(self._dips, 0.6 * self._dips[::-1])  # or the body would stay tilted


def _matrix(turn: np.ndarray, shift: np.ndarray) -> np.ndarray:
    matrix = np.zeros((4, 4))
    matrix[:3, :3], matrix[:3, 3], matrix[3, 3] = turn, shift, 1.0
    return matrix


def _fit_trunk(tops: np.ndarray, wanted: np.ndarray) -> Motion:
    """The rigid motion that brings both girdles to their wanted heights, about their wanted middle."""
    along, aim = (tops[0] + tops[1] - tops[2] - tops[3]) / 2, wanted[0] - wanted[1]
    length = math.hypot(*along)
    rise = clamp(aim[2], -0.85 * length, 0.85 * length)
    level = math.sqrt(length**2 - rise**2) / max(math.hypot(aim[0], aim[1]), 1e-9)
    turn = between(along, np.array([aim[0] * level, aim[1] * level, rise]))
    return turn, (wanted[0] + wanted[1]) / 2 - turn @ tops.sum(axis=0) / 4
