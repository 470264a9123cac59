"""What the fox does, each as a stance for every phase from 0 to 1. Gaits stay in place, as on a treadmill."""

import math
from dataclasses import dataclass

import numpy as np

from neuralpets_core.body.joints import TAIL_BONES

from .posing import Paw, Stance

Turns = dict[str, tuple[float, float, float]]


def _wave(phase: float) -> float:
    return math.sin(2 * math.pi * phase)


def _eased(phase: float, phases: tuple[float, ...], values: tuple[float, ...]) -> float:
    """Goes through `values`, coming to rest at each."""
    index, share = divmod(float(np.interp(phase, phases, range(len(phases)))), 1)
    return float(np.interp(index + share * share * (3 - 2 * share), range(len(values)), values))


def _tail(phase: float, swing: float, lift: float = 0.0) -> Turns:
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
class Gait:
    footfalls: dict[str, float]  # the phase at which each paw lands
    duty: float  # the share of the cycle that a paw is down
    stride: float  # metres of ground in a cycle
    lift: float
    bounce: float

    def _paw(self, leg: str, phase: float) -> Paw:
        phase, front = (phase - self.footfalls[leg]) % 1, leg.startswith("Front")
        sweep, middle = self.stride * self.duty, 0.014 if front else -0.022
        landing, leaving = (-18, 36) if front else (-16, 26)
        if phase < self.duty:
            share = phase / self.duty
            pitch = landing + (leaving - landing) * (0.65 * share + 0.35 * share**3)
            return Paw(middle + sweep * (share - 0.5), 0, pitch, 0, -0.008)
        share = (phase - self.duty) / (1 - self.duty)
        # The paw leaves and meets the ground at the ground's own speed.
        ease = share * share * (3 - 2 * share)
        back = sweep / 2 + self.stride * ((1 - self.duty) * share - ease)
        fold = math.sin(math.pi * share**0.8) ** 2
        pitch = leaving + (landing - leaving) * ease + (68 if front else 20) * fold
        up = self.lift * math.sin(math.pi * share**0.85) ** 1.3
        return Paw(middle + back, up, pitch, (95 if front else 50) * fold, -0.008)

    def __call__(self, phase: float) -> Stance:
        paws = {leg: self._paw(leg, phase) for leg in self.footfalls}
        fore = phase - self.footfalls["Front.L"]
        nod = _wave(2 * fore + 0.1)
        turns: Turns = {
            "Hips": (1 + 0.7 * _wave(2 * phase + 0.1), -2.5 * _wave(phase), -3.5 * _wave(phase + 0.25)),
            "Spine": (0, 2.5 * _wave(phase), 4 * _wave(phase + 0.25)),
            "Chest": (-1.2 * _wave(2 * phase + 0.1), -1.5 * _wave(fore), 2 * _wave(phase + 0.25)),
            "Neck1": (7 + 2 * nod, 1.5 * _wave(fore), -2 * _wave(phase + 0.25)),
            "Head": (-4 - 1.5 * nod, 0, 2 * _wave(fore)),
        }
        for side in "LR":
            turns[f"Shoulder.{side}"] = (190 * paws[f"Front.{side}"].back - 1, 0, 0)
            turns[f"Ear.{side}"] = (2.5 * _wave(2 * fore - 0.1), 0, 0)
        hips = (0.003 * _wave(phase), 0, -0.009 + self.bounce * _wave(2 * (phase - self.duty / 2) + 0.25))
        return Stance(hips, turns | _tail(phase, 5.5, 4), paws)


# A lateral-sequence walk, as dogs and foxes have: each forepaw lands soon after the hind paw of its side.
WALK = Gait({"Hind.L": 0, "Front.L": 0.21, "Hind.R": 0.5, "Front.R": 0.71}, 0.63, 0.31, 0.042, 0.003)
TROT = Gait({"Hind.L": 0, "Front.R": 0, "Hind.R": 0.5, "Front.L": 0.5}, 0.44, 0.42, 0.055, -0.005)


def look_around(phase: float) -> Stance:
    phases = (0, 0.15, 0.32, 0.55, 0.8, 1)
    yaw = _eased(phase, phases, (0, 55, 55, -50, -50, 0))
    pitch = _eased(phase, phases, (0, -10, -4, 8, -8, 0))
    tilt = _eased(phase, (0.16, 0.24, 0.34, 0.6, 0.7, 0.82, 0.95), (0, 16, 0, 0, -16, -16, 0))
    flick = _eased(phase, (0.2, 0.24, 0.36, 0.42), (0, 28, 28, 0))
    turns: Turns = {
        "Chest": (0, 0, 0.08 * yaw),
        "Neck1": (0.4 * pitch, 0, 0.25 * yaw),
        "Neck2": (0.2 * pitch, 0, 0.3 * yaw),
        "Head": (0.4 * pitch, tilt, 0.37 * yaw),
        "Ear.L": (0, 0.3 * flick, flick),
        "Ear.R": (0, 0, -0.4 * flick),
    }
    return Stance((0, 0, -0.006), turns | _tail(2 * phase, 8))


def shake(phase: float) -> Stance:
    """Shakes its head as a wet dog does, and waits for its mane to settle."""
    vigour = _eased(phase, (0.04, 0.16, 0.42, 0.56), (0, 1, 1, 0))
    roll, lagging = vigour * _wave(4.5 * phase), vigour * _wave(4.5 * phase - 0.12)
    turns: Turns = {
        "Chest": (0, 7 * lagging, 0),
        "Neck1": (10 * vigour, 13 * lagging, 5 * lagging),
        "Neck2": (0, 14 * roll, 6 * roll),
        "Head": (0, 16 * roll, 5 * roll),
    }
    return Stance((0, 0, -0.008), turns | _tail(3 * phase, 6))


def sit(phase: float) -> Stance:
    """Sits down, looks up, and stands again."""
    down = _eased(phase, (0.03, 0.33, 0.7, 0.97), (0, 1, 1, 0))
    turns: Turns = {
        "Hips": (-57 * down, 0, 0),
        "Spine": (10 * down, 0, 0),
        "Chest": (12 * down, 0, 0),
        "Neck1": (12 * down, 0, 0),
        "Neck2": (6 * down, 0, 0),
        "Head": (10 * down, _eased(phase, (0.35, 0.45, 0.6, 0.7), (0, 14, 14, 0)), 0),
        "Shoulder.L": (22 * down, 0, 0),
        "Shoulder.R": (22 * down, 0, 0),
    }
    for name, lift, curl in zip(TAIL_BONES, (57, 20, 4, -10, -8), (0, 14, 22, 24, 22), strict=True):
        turns[name] = (lift * down, 0, curl * down)
    paws = {}
    for side, start in (("L", 0.04), ("R", 0.14)):  # each hind paw steps under the body, and back later
        step = _eased(phase, (start, start + 0.12, start + 0.7, start + 0.82), (0, 1, 1, 0))
        paws[f"Hind.{side}"] = Paw(-0.185 * step, 0.09 * step * (1 - step), -74 * down, 0, 0.02 * step)
    return Stance((0, -0.06 * down, -0.004 - 0.232 * down), turns, paws)
