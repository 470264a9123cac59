"""Foot locking: a planted foot stays where it landed, whatever the pose says."""

import math

import numpy as np

from ..geometry.rotations import ease, wrapped

_CORRECTION_SECONDS = 0.25


class Foot:
    """One paw's place and heading in the world."""

    def __init__(self) -> None:
        self.place = np.zeros(3)  # x, y and heading
        self.planted = True
        self.airborne = 0.0  # 0 on the ground, rising to 1 in mid-swing
        self._cycle: int | None = None
        self._error = np.zeros(3)
        self._correction: float | None = None  # progress through a small step that the gait did not ask for
        self._drift = np.zeros(3)  # from the wanted place, a frame ago

    def release(self) -> None:
        """The next `follow` puts the foot where it is wanted."""
        self._cycle = None

    def follow(self, wanted: np.ndarray, phase: float, seconds: float, slack: float) -> None:
        """Move towards `wanted` as the phase allows. A planted foot further than `slack` from it steps."""
        cycle, swing = int(phase // 1), 2 * (phase % 1)
        error = self.place - wanted
        error[2] = wrapped(error[2])
        if self._cycle is None or (swing >= 1 and cycle != self._cycle):  # the first frame, or a missed swing
            self.place, self._correction, self.planted = wanted.copy(), None, True
        elif swing < 1:
            if self.planted or self._correction is not None:
                self._error, self._correction = self._drift, None
            self.place, self.planted = wanted + self._error * (1 - ease(1.25 * swing)), False
        elif self._correction is not None:
            self._correction += seconds / _CORRECTION_SECONDS
            swing = min(self._correction, 1.0)
            self.place = wanted + self._error * (1 - ease(swing))
            if swing == 1:
                self._correction, self.planted = None, True
        elif not self.planted:
            self.place, self.planted = wanted.copy(), True
        elif math.hypot(error[0], error[1]) > slack:
            self._error, self._correction, self.planted, swing = error, 0.0, False, 0.0
        self._cycle = cycle
        self.airborne = 0.0 if self.planted else math.sin(math.pi * swing)
        self._drift = self.place - wanted
        self._drift[2] = wrapped(self._drift[2])
