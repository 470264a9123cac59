"""Choosing the resolution at which a moving pet keeps up."""

import math

LEAST_SCALE = 0.25
_STEP = 1 / 16
_SMOOTHING = 0.35


class Pace:
    """Models a frame's time as a fixed part and a part that grows with the pixels."""

    def __init__(self) -> None:
        self.scale = 0.5
        self._fixed = self._at_full_size = 0.0

    @property
    def seconds(self) -> float:
        """What the next frame should take."""
        return self._fixed + self._at_full_size * self.scale**2

    def learn(self, scale: float, seconds: float, pixel_seconds: float, budget: float) -> None:
        share = _SMOOTHING if self.seconds else 1.0
        self._fixed += share * (seconds - pixel_seconds - self._fixed)
        self._at_full_size += share * (pixel_seconds / scale**2 - self._at_full_size)
        # Once the fixed part is most of the time, fewer pixels blur the pet and gain next to nothing.
        for_pixels = max(budget - self._fixed, self._fixed)
        best = min(max(math.sqrt(for_pixels / max(self._at_full_size, 1e-9)), LEAST_SCALE), 1.0)
        if abs(best - self.scale) >= _STEP or best in (LEAST_SCALE, 1.0):  # else the fur would shimmer
            self.scale = round(best / _STEP) * _STEP
