"""Dynamic resolution: the scale at which a moving pet meets its frame time budget."""

import math

MIN_SCALE = 0.25
_STEP = 1 / 16
_SMOOTHING = 0.35


class DynamicResolution:
    """Models a frame's time as a fixed part and a part that grows with the pixels."""

    def __init__(self) -> None:
        self.scale = 0.5
        self._fixed_seconds = self._full_size_seconds = 0.0

    @property
    def predicted_seconds(self) -> float:
        return self._fixed_seconds + self._full_size_seconds * self.scale**2

    def update(self, scale: float, seconds: float, pixel_seconds: float, budget: float) -> None:
        weight = _SMOOTHING if self.predicted_seconds else 1.0
        self._fixed_seconds += weight * (seconds - pixel_seconds - self._fixed_seconds)
        self._full_size_seconds += weight * (pixel_seconds / scale**2 - self._full_size_seconds)
        # Once the fixed part is most of the time, fewer pixels blur the pet and gain next to nothing.
        pixel_budget = max(budget - self._fixed_seconds, self._fixed_seconds)
        best = min(max(math.sqrt(pixel_budget / max(self._full_size_seconds, 1e-9)), MIN_SCALE), 1.0)
        if abs(best - self.scale) >= _STEP or best in (MIN_SCALE, 1.0):  # hysteresis against shimmer
            self.scale = round(best / _STEP) * _STEP
