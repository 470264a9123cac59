"""Carries the controller's frames onto a rig: rest offsets, FK for the trunk, IK and locking for the legs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..geometry.rotations import Motion, between, clamp, ease, pitch, yaw
from . import figure
from .controller import FigureFrame
from .figure import HOCKS, TOES
from .foot_lock import Foot
from .ground import Ground
from .legs import SolvedLeg, lowest_sole, solve_leg
from .rig_measures import Quadruped
from .torso import Torso

_MAX_DIP = 0.22  # how far a girdle sinks to keep a foot within reach, as a share of the body's height
_SLACK = 0.22
_CLEARANCE = 0.07


@dataclass(frozen=True, eq=False)
class RigPose:
    """One frame on a rig. Each (4, 4) carries a bone from its rest place in the world to its posed place."""

    root: np.ndarray  # the floor under the animal
    bones: dict[int, np.ndarray]
    swings: np.ndarray  # (4, 4, 4): each leg as a whole, for IK pole targets
    paws: np.ndarray  # (4, 4, 4), for IK targets
    toes: np.ndarray  # (4, 3)
    planted: np.ndarray  # (4,) bool


def stride_unit(body: Quadruped, stand: np.ndarray) -> float:
    """Scene units per leg length of the figure. Legs that stand straighter than its take shorter steps."""
    heights = figure.girdles(stand)[:, 2] - stand[TOES, 2].mean()
    bent = heights.mean() / figure.leg_length(stand)
    straight = np.mean([(leg.joints[0, 2] - leg.joints[-1, 2]) / leg.limb.reach for leg in body.legs])
    return float(body.height / heights.mean() * clamp(bent / straight, 0.8, 1.0))


def _cannon_angles(pose: np.ndarray) -> np.ndarray:
    along = pose[TOES] - pose[HOCKS]
    return np.arctan2(-along[:, 0], -along[:, 2])


class Retargeter:
    """Give it frames in order: it remembers where the feet are planted."""

    def __init__(self, body: Quadruped, stand: np.ndarray, ground: Ground | None = None) -> None:
        self.body, self.ground = body, ground or Ground(body.origin[2])
        self.unit = stride_unit(body, stand)
        self.level = self.ground.level  # of the ground under the animal
        self._stand, self._torso = stand, Torso(body, stand)
        self._stand_girdles, self._stand_cannons = figure.girdles(stand), _cannon_angles(stand)
        self._rise_units = body.girdles[:, 2] / (self._stand_girdles[:, 2] - stand[TOES, 2].mean())
        self._homes = np.array([leg.toe for leg in body.legs])
        # A rest pose may be a show stance, with the feet out behind; the gait wants them nearer its own.
        stance = np.array([leg.joints[-1, 0] - leg.joints[0, 0] for leg in body.legs])
        stance -= (stand[TOES, 0] - stand[figure.TOPS, 0]) * self.unit
        self._homes[:, 0] -= 0.7 * (stance - np.clip(stance, -0.1 * body.height, 0.1 * body.height))
        self._tops = np.array([leg.joints[0] for leg in body.legs])
        self._feet = [Foot() for _ in range(4)]
        self._floors = np.full(4, self.level)
        self._girdle_floors: np.ndarray | None = None
        self._dips = np.zeros(2)
        self._body_from_world = np.linalg.inv(_matrix(yaw(body.heading), body.origin))

    def pose(self, frame: FigureFrame, place: np.ndarray, seconds: float, size: float = 1.0) -> RigPose:
        """`place` is the animal's x, y and heading in the scene; `seconds` have passed since last time."""
        motions = self._torso.bend(frame.pose)
        anchors = [motions[anchor] for anchor in self._torso.leg_anchors]
        tops = np.array([turn @ top + shift for (turn, shift), top in zip(anchors, self._tops, strict=True)])
        girdles, toes = self._aim(frame.pose, tops)
        toes, floors = self._step(frame, toes, place, seconds, size)
        girdles[:, 2] += floors
        leans = (_cannon_angles(frame.pose) - self._stand_cannons + np.pi) % math.tau - np.pi
        paws = [self._paw(leg, toes[leg], leans[leg], place[2]) for leg in range(4)]
        (turn, shift), legs = self._stand_on(paws, tops, girdles, leans, seconds, size)

        motions = {
            bone: (turn @ own, turn @ offset + shift) for bone, (own, offset) in motions.items() if bone >= 0
        }
        self._torso.keep_tail_above(motions, float(floors[1]))
        misses = np.array([leg.miss for leg in legs])
        paws = [(turn, shift + miss) for (turn, shift), miss in zip(paws, misses, strict=True)]
        for leg, solved, paw in zip(self.body.legs, legs, paws, strict=True):
            motions |= solved.bones | ({} if leg.paw is None else {leg.paw: paw})
        world_from_body = _matrix(yaw(place[2]) * size, np.array([place[0], place[1], self.level]))
        pairs = [*motions.values(), *(leg.swing for leg in legs), *paws]
        world = world_from_body @ np.array([_matrix(*pair) for pair in pairs]) @ self._body_from_world
        return RigPose(
            world_from_body @ self._body_from_world,
            dict(zip(motions, world, strict=False)),
            world[-8:-4],
            world[-4:],
            (toes + misses) @ world_from_body[:3, :3].T + world_from_body[:3, 3],
            np.array([foot.planted for foot in self._feet]),
        )

    def _aim(self, pose: np.ndarray, tops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the girdles and toes belong: as far from their rest as the figure's are from its stand."""
        body, moved = self.body, figure.girdles(pose) - self._stand_girdles
        girdles = body.girdles + moved * self.unit
        girdles[:, 2] = np.maximum(body.girdles[:, 2] + moved[:, 2] * self._rise_units, body.undersides)
        # The rig's trunk is not the figure's length, so each pair of feet goes with its own girdle.
        turn, shift = _fit_trunk(tops, girdles)
        gaps = ((tops[::2] + tops[1::2]) / 2 @ turn.T + shift - girdles) * (1, 1, 0)
        reach = (pose[TOES] - self._stand[TOES]) * self.unit
        if body.legs[0].limb.knee_sign > 0:  # front knees that point forward fold under the chest to lie down
            reach[:2, 0] *= ease((girdles[0, 2] / body.girdles[0, 2] - 0.5) / 0.3)
        return girdles, self._homes + reach + np.repeat(gaps, 2, axis=0)

    def _stand_on(
        self,
        paws: list[Motion],
        tops: np.ndarray,
        girdles: np.ndarray,
        leans: np.ndarray,
        seconds: float,
        size: float,
    ) -> tuple[Motion, list[SolvedLeg]]:
        """The trunk's motion and the legs, with the girdles low enough to reach and high enough to fit."""
        legs = self.body.legs
        ankles = np.array(
            [turn @ leg.joints[-1] + shift for (turn, shift), leg in zip(paws, legs, strict=True)]
        )
        turn, shift = _fit_trunk(tops, girdles)
        girdles[:, 2] -= self._dip(tops @ turn.T + shift, ankles, seconds)
        for _ in range(5):
            turn, shift = _fit_trunk(tops, girdles)
            solved = list(map(solve_leg, legs, tops @ turn.T + shift, ankles, leans))
            sunk = (self._floors - self.level) / size - [leg.lowest for leg in solved]
            rise = np.maximum(sunk, [leg.overfold for leg in solved]).reshape(2, 2).max(axis=1)
            if rise.max() < 1e-3 * self.body.height:
                break
            girdles[:, 2] += np.maximum(rise, 0.0)
        for index, (leg, top) in enumerate(zip(legs, tops @ turn.T + shift, strict=True)):
            depth = (self._floors[index] - self.level) / size - lowest_sole(leg, solved[index], paws[index])
            if depth > 1e-3 * self.body.height:
                lift = np.array([0.0, 0.0, depth])
                raised = solve_leg(leg, top, ankles[index] + lift, leans[index])
                solved[index] = replace(raised, miss=raised.miss + lift)
        return (turn, shift), solved

    def _step(
        self, frame: FigureFrame, toes: np.ndarray, place: np.ndarray, seconds: float, size: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The locked toes and the floor under each girdle, in body space."""
        height = self.body.height * size
        world = figure.placed(toes * size, place)
        headroom = np.minimum(1.25 * frame.pose[figure.TOPS, 2] / self._stand[figure.TOPS, 2], 1.0)
        for leg, foot in enumerate(self._feet):
            foot.follow(np.array([*world[leg, :2], place[2]]), frame.phases[leg], seconds, _SLACK * height)
            x, y, _ = foot.place
            floor = self.ground.height(x, y, self.level + 0.8 * height)
            if floor is not None and floor > self.level - height:
                # A swinging foot comes down off an edge gradually, but never stays inside a step.
                falling = self._floors[leg] - 3 * height * seconds
                self._floors[leg] = floor if foot.planted else max(floor, falling)
            lift = max(world[leg, 2] * ease(4 * foot.airborne), _CLEARANCE * height * foot.airborne**0.5)
            world[leg] = x, y, self._floors[leg] + lift * headroom[leg]
        under = (self._floors[::2] + self._floors[1::2]) / 2
        previous = under if self._girdle_floors is None else self._girdle_floors
        self._girdle_floors = previous + (under - previous) * (1 - math.exp(-seconds / 0.08))
        self.level = float(self._girdle_floors.mean())
        local = figure.seen_from(world - (0, 0, self.level), place) / size
        return local, (self._girdle_floors - self.level) / size

    def _paw(self, index: int, toe: np.ndarray, lean: float, heading: float) -> Motion:
        """Flat while it bears weight, peeling off over the toe, and curled in the air."""
        foot, leg = self._feet[index], self.body.legs[index]
        curl = min(max(lean - 0.15, 0.0) * (0.3 + 0.7 * ease(1.5 * foot.airborne)), 1.7)
        turn = yaw(foot.place[2] - heading) @ pitch(curl if leg.paw is not None else 0.0)
        # A curled paw hangs from the ankle; about the toe alone, a long one would fling the leg forward.
        swept = (turn @ (leg.joints[-1] - leg.toe) - (leg.joints[-1] - leg.toe)) * (foot.airborne, 0, 0)
        return turn, toe - turn @ leg.toe - 0.7 * swept

    def _dip(self, tops: np.ndarray, ankles: np.ndarray, seconds: float) -> np.ndarray:
        """How far each girdle has to sink for its feet to reach the ground. It comes back up slowly."""
        needs = np.zeros(4)
        for index, (leg, foot, (x, y, z)) in enumerate(
            zip(self.body.legs, self._feet, tops - ankles, strict=True)
        ):
            aside = leg.joints[0, 1] - leg.joints[-1, 1]
            room = max(leg.limb.reach**2 * 0.995 + aside**2 - x * x - y * y, 0.0)
            needs[index] = (z - math.sqrt(room)) * (1 - ease(1.3 * foot.airborne))
        need = np.clip(needs.reshape(2, 2).max(axis=1), 0.0, _MAX_DIP * self.body.height)
        self._dips = np.maximum(need, self._dips * math.exp(-seconds / 0.3))
        return self._dips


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
