"""Keeps the animal on a path: how fast to go and how hard to turn, a step at a time."""

import math

import numpy as np

from ..geometry.rotations import clamp, wrapped
from .drive import ACCELERATION, Wish, fastest_turn

_SPACING = 0.1
_ARRIVED = 0.03


class PathFollower:
    """Pure pursuit along a polyline. Lengths are in leg lengths."""

    def __init__(self, corners: np.ndarray, pace: float, stop: bool = True) -> None:
        along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
        self.length = float(along[-1])
        samples = np.linspace(0.0, self.length, int(self.length / _SPACING) + 2)
        self._points = np.column_stack([np.interp(samples, along, axis) for axis in corners.T])
        self._spacing, self._stop, self._index = max(float(samples[1]), 1e-9), stop, 0
        self._speeds = self._speed_limits(pace)
        self.arrived = False

    def _speed_limits(self, pace: float) -> np.ndarray:
        """Slow for bends, and brake in time for them and for the end."""
        count, span = len(self._points), 8
        indices = np.arange(count)
        before = self._points - self._points[np.maximum(indices - span, 0)]
        after = self._points[np.minimum(indices + span, count - 1)] - self._points
        cross = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
        bend = np.abs(np.arctan2(cross, (before * after).sum(axis=1))) / (span * _SPACING) + 1e-6
        limits = np.minimum(pace, np.maximum(np.minimum(1.9 / bend, np.sqrt(7.5 / bend)), 0.8))
        braking = ACCELERATION * self._spacing * indices
        return np.sqrt(np.minimum.accumulate((limits**2 + braking)[::-1])[::-1] - braking)

    def wish(self, place: np.ndarray, speed: float, turn: float) -> Wish:
        """From the animal's x, y and heading, and its present speed and rate of turn."""
        nearby = self._points[self._index : self._index + 25]
        self._index += int(np.linalg.norm(nearby - place[:2], axis=1).argmin())
        last = len(self._points) - 1
        # Steer from where momentum will have taken the animal by the time that a wish takes effect.
        lag = 0.1
        heading = place[2] + lag * turn
        position = place[:2] + lag * speed * np.array([math.cos(heading), math.sin(heading)])
        ahead = self._index + int((0.55 + 0.28 * speed) / self._spacing)
        aim = self._points[min(ahead, last)] - position
        distance, error = math.hypot(*aim), wrapped(math.atan2(aim[1], aim[0]) - heading)
        to_end = self._points[last] - place[:2]
        left = max((last - self._index) * self._spacing, math.hypot(*to_end))
        wanted = float(self._speeds[min(self._index + int(0.25 * speed / self._spacing), last)])
        if not self._stop:
            self.arrived = left < 0.3 + 0.2 * speed
        elif ahead >= last and left < 0.3:
            forward = to_end[0] * math.cos(place[2]) + to_end[1] * math.sin(place[2])
            if math.hypot(*to_end) ** 2 - max(forward, 0.0) ** 2 < 0.07**2:  # lined up: just roll to a halt
                self.arrived = forward < _ARRIVED and speed < 0.15
                return Wish(clamp(4.0 * (forward - 0.25 * speed), 0.0, wanted))
        if self._stop:
            room = max(left - 0.25 * speed, 0.0)
            wanted = min(wanted, math.sqrt(ACCELERATION * room), 4.0 * room)
        curvature = 2 * math.sin(error) / max(distance, 0.05)
        facing = clamp(1.6 - abs(error) / 0.9, 0.0, 1.0)  # turn on the spot before setting off the wrong way
        wanted = min(wanted * facing, max(fastest_turn(speed) / (abs(curvature) + 1e-6), 0.1))
        pivot = clamp(1 - speed / 0.8, 0.0, 1.0) if abs(error) < math.pi / 2 else 1.0
        return Wish(wanted, (1 - pivot) * curvature * speed + pivot * 4.0 * error)
