"""The fox's actions, each a function from a phase (0 to 1) to a pose. Gaits stay in place."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..body.joints import TAIL_BONES
from ..geometry.rotations import ease

Rotations = dict[str, tuple[float, float, float]]


@dataclass(frozen=True)
class PawTarget:
    """The ball of the foot, relative to its rest position. A positive pitch (degrees) swings it back."""

    back: float = 0.0
    up: float = 0.0
    foot_pitch: float = 0.0
    toe_pitch: float = 0.0
    out: float = 0.0


@dataclass(frozen=True)
class BodyPose:
    """Rotations are degrees about the armature's X, Y and Z, added to the parent's."""

    hips: tuple[float, float, float] = (0, 0, 0)
    rotations: Rotations = field(default_factory=dict)
    paws: dict[str, PawTarget] = field(default_factory=dict)


def _wave(phase: float) -> float:
    return math.sin(2 * math.pi * phase)


def _keyframed(phase: float, phases: tuple[float, ...], values: tuple[float, ...]) -> float:
    """Interpolates `values`, with zero speed at each."""
    index, fraction = divmod(float(np.interp(phase, phases, range(len(phases)))), 1)
    return float(np.interp(index + ease(fraction), range(len(values)), values))


def _tail(phase: float, swing: float, lift: float = 0.0) -> Rotations:
    """A wave that runs from the root to the tip."""
    return {
        name: (
            lift * (index == 0) + 1.5 * _wave(2 * phase - 0.15 * index),
            0,
            swing * _wave(phase - 0.11 * index),
        )
        for index, name in enumerate(TAIL_BONES)
    }


@dataclass(frozen=True)
class KeyedGait:
    footfalls: dict[str, float]  # the phase at which each paw lands
    duty: float  # the fraction of the cycle that a paw is down
    stride: float  # metres of ground in a cycle
    lift: float
    bounce: float

    def _paw(self, leg: str, phase: float) -> PawTarget:
        phase, front = (phase - self.footfalls[leg]) % 1, leg.startswith("Front")
        sweep, middle = self.stride * self.duty, 0.014 if front else -0.022
        landing, leaving = (-18, 36) if front else (-16, 26)
        if phase < self.duty:
            fraction = phase / self.duty
            pitch = landing + (leaving - landing) * (0.65 * fraction + 0.35 * fraction**3)
            return PawTarget(middle + sweep * (fraction - 0.5), 0, pitch, 0, -0.008)
        fraction = (phase - self.duty) / (1 - self.duty)
        # The paw leaves and meets the ground at the ground's own speed.
        eased = ease(fraction)
        back = sweep / 2 + self.stride * ((1 - self.duty) * fraction - eased)
        fold = math.sin(math.pi * fraction**0.8) ** 2
        pitch = leaving + (landing - leaving) * eased + (68 if front else 20) * fold
        up = self.lift * math.sin(math.pi * fraction**0.85) ** 1.3
        return PawTarget(middle + back, up, pitch, (95 if front else 50) * fold, -0.008)

    def __call__(self, phase: float) -> BodyPose:
        paws = {leg: self._paw(leg, phase) for leg in self.footfalls}
        fore = phase - self.footfalls["Front.L"]
        nod = _wave(2 * fore + 0.1)
        rotations: Rotations = {
            "Hips": (1 + 0.7 * _wave(2 * phase + 0.1), -2.5 * _wave(phase), -3.5 * _wave(phase + 0.25)),
            "Spine": (0, 2.5 * _wave(phase), 4 * _wave(phase + 0.25)),
            "Chest": (-1.2 * _wave(2 * phase + 0.1), -1.5 * _wave(fore), 2 * _wave(phase + 0.25)),
            "Neck1": (7 + 2 * nod, 1.5 * _wave(fore), -2 * _wave(phase + 0.25)),
            "Head": (-4 - 1.5 * nod, 0, 2 * _wave(fore)),
        }
        for side in "LR":
            rotations[f"Shoulder.{side}"] = (190 * paws[f"Front.{side}"].back - 1, 0, 0)
            rotations[f"Ear.{side}"] = (2.5 * _wave(2 * fore - 0.1), 0, 0)
        hips = (0.003 * _wave(phase), 0, -0.009 + self.bounce * _wave(2 * (phase - self.duty / 2) + 0.25))
        return BodyPose(hips, rotations | _tail(phase, 5.5, 4), paws)


# A lateral-sequence walk, as dogs and foxes have: each forepaw lands soon after the hind paw of its side.
WALK = KeyedGait({"Hind.L": 0, "Front.L": 0.21, "Hind.R": 0.5, "Front.R": 0.71}, 0.63, 0.31, 0.042, 0.003)
TROT = KeyedGait({"Hind.L": 0, "Front.R": 0, "Hind.R": 0.5, "Front.L": 0.5}, 0.44, 0.42, 0.055, -0.005)


def look_around(phase: float) -> BodyPose:
    phases = (0, 0.15, 0.32, 0.55, 0.8, 1)
    yaw = _keyframed(phase, phases, (0, 55, 55, -50, -50, 0))
    pitch = _keyframed(phase, phases, (0, -10, -4, 8, -8, 0))
    tilt = _keyframed(phase, (0.16, 0.24, 0.34, 0.6, 0.7, 0.82, 0.95), (0, 16, 0, 0, -16, -16, 0))
    flick = _keyframed(phase, (0.2, 0.24, 0.36, 0.42), (0, 28, 28, 0))
    rotations: Rotations = {
        "Chest": (0, 0, 0.08 * yaw),
        "Neck1": (0.4 * pitch, 0, 0.25 * yaw),
        "Neck2": (0.2 * pitch, 0, 0.3 * yaw),
        "Head": (0.4 * pitch, tilt, 0.37 * yaw),
        "Ear.L": (0, 0.3 * flick, flick),
        "Ear.R": (0, 0, -0.4 * flick),
    }
    return BodyPose((0, 0, -0.006), rotations | _tail(2 * phase, 8))


def shake(phase: float) -> BodyPose:
    """Shakes its head as a wet dog does, and waits for its mane to settle."""
    strength = _keyframed(phase, (0.04, 0.16, 0.42, 0.56), (0, 1, 1, 0))
    roll, lagging = strength * _wave(4.5 * phase), strength * _wave(4.5 * phase - 0.12)
    rotations: Rotations = {
        "Chest": (0, 7 * lagging, 0),
        "Neck1": (10 * strength, 13 * lagging, 5 * lagging),
        "Neck2": (0, 14 * roll, 6 * roll),
        "Head": (0, 16 * roll, 5 * roll),
    }
    return BodyPose((0, 0, -0.008), rotations | _tail(3 * phase, 6))


def sit(phase: float) -> BodyPose:
    """Sits down, looks up, and stands again."""
    down = _keyframed(phase, (0.03, 0.33, 0.7, 0.97), (0, 1, 1, 0))
    rotations: Rotations = {
        "Hips": (-57 * down, 0, 0),
        "Spine": (10 * down, 0, 0),
        "Chest": (12 * down, 0, 0),
        "Neck1": (12 * down, 0, 0),
        "Neck2": (6 * down, 0, 0),
        "Head": (10 * down, _keyframed(phase, (0.35, 0.45, 0.6, 0.7), (0, 14, 14, 0)), 0),
        "Shoulder.L": (22 * down, 0, 0),
        "Shoulder.R": (22 * down, 0, 0),
    }
    for name, lift, curl in zip(TAIL_BONES, (57, 20, 4, -10, -8), (0, 14, 22, 24, 22), strict=True):
        rotations[name] = (lift * down, 0, curl * down)
    paws = {}
    for side, start in (("L", 0.04), ("R", 0.14)):  # each hind paw steps under the body, and back later
        step = _keyframed(phase, (start, start + 0.12, start + 0.7, start + 0.82), (0, 1, 1, 0))
        paws[f"Hind.{side}"] = PawTarget(-0.185 * step, 0.09 * step * (1 - step), -74 * down, 0, 0.02 * step)
    return BodyPose((0, -0.06 * down, -0.004 - 0.232 * down), rotations, paws)
