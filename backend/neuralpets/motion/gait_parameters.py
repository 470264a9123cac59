"""What describes a gait. Lengths are in leg lengths, angles in radians, and times in strides."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True)
class Gait:
    speed: float  # the usual one, in leg lengths a second
    speeds: tuple[float, float]  # where the gait is pure; between two gaits they blend
    frequency: float  # strides a second, at the usual speed
    duty: float  # the share of a stride that a foot is down, at the usual speed
    delays: tuple[float, float, float, float]  # of each foot after the left hind
    lift: tuple[float, float]  # of the front and hind toes
    fold: float  # of the wrist in the swing
    drop: tuple[float, float]  # of the shoulders and hips below their standing height
    neck: float  # its angle above level
    tail: float
    hip_roll: float
    hip_roll_lag: float  # after the middle of the stance
    sway: float  # of the hips against the shoulders
    sway_lag: float
    overreach: tuple[float, float] = (0.03, 0.0)  # of a front foot before it lands; of a hind foot behind
    # What happens twice a stride, once for each leg of a pair.
    vault: float = 0.0  # the rise over a straight leg
    spring: tuple[float, float] = (0.0, 0.0)  # the share of a spring-mass bounce at the shoulders and hips
    sag: float = 0.0  # of the back under load
    surge: float = 0.0  # the change in the trunk's length
    nod: float = 0.0  # of the neck
    # What happens once a stride, where the legs of a pair work together.
    bound: float = 0.0  # the share of a spring-mass bounce
    flex: float = 0.0  # of the back, from gathered to extended
    reach: float = 0.0  # the change in the trunk's length
    pump: float = 0.0  # of the neck; below zero it counters the shoulders


@dataclass(frozen=True)
class GaitSet:
    back: Gait
    walk: Gait
    trot: Gait
    canter: Gait
    run: Gait
    blade: float = 0.12  # the share of a front leg's reach that its shoulder blade makes
    track: float = 0.7  # the width between the feet at a trot, as a share of the standing width
    wag: float = 1.0
    flex_lag: float = 0.1  # from the middle of the hind stance to the back's full extension
    tail_curl: float = 0.0  # of the tip upwards, at a walk and a trot

    @property
    def speeds(self) -> dict[str, float]:
        return {name: getattr(self, name).speed for name in ("walk", "trot", "canter", "run")}

    def at(self, speed: np.ndarray) -> dict[str, np.ndarray]:
        """Each field of `Gait`, blended for each of (T,) speeds."""
        gaits = [self.back, self.walk, self.trot, self.canter, self.run]
        weights = _blend_weights(speed, gaits)
        values = {f.name: weights @ np.array([getattr(gait, f.name) for gait in gaits]) for f in fields(Gait)}
        # Within a gait, a faster animal takes both quicker and longer strides.
        ratio = np.clip(np.abs(speed) / (weights @ [abs(gait.speed) for gait in gaits]), 0.75, 1.4)
        values["frequency"] *= ratio**0.45
        values["duty"] *= ratio**-0.3
        return values


def _blend_weights(speed: np.ndarray, gaits: Sequence[Gait]) -> np.ndarray:
    edges = [edge for gait in gaits for edge in gait.speeds]
    return np.column_stack([np.interp(speed, edges, np.repeat(row, 2)) for row in np.eye(len(gaits))])
