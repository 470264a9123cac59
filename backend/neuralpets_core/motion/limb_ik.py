"""Inverse kinematics of a leg in its own plane, within joint limits, so that no knee can flip.

A segment's angle is measured from straight down, and grows as its lower end swings back.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from ..geometry.rotations import clamp, wrapped


@dataclass(frozen=True)
class Limb:
    """Two or three segments. A third bends against the second, as hocks and wrists do."""

    lengths: tuple[float, ...]
    knee_sign: float  # 1 if the first joint points forward, -1 if it points back
    least_knee: float = 0.12
    least_hock: float = 0.0
    most_bend: float = 2.6

    @cached_property
    def reach(self) -> float:
        lower = _span(self.lengths[1], sum(self.lengths[2:]), self.least_hock)
        return _span(self.lengths[0], lower, self.least_knee)

    @cached_property
    def shortest(self) -> float:
        """From top to end, fully folded."""
        upper, lower = self.lengths[0] + sum(self.lengths[2:]), self.lengths[1]
        return _span(upper, lower, self.most_bend)

    def solve(self, forward: float, up: float, last_angle: float = 0.0) -> tuple[float, ...]:
        """Segment angles that put the end at (forward, up) from the top, or as near as the joints allow.

        Of three segments, the last keeps as close to `last_angle` as it can.
        """
        distance, line = max(math.hypot(forward, up), 1e-9), math.atan2(-forward, -up)
        if len(self.lengths) == 2:
            return self._two_segments(self.lengths[1], distance, line)
        thigh, shin, cannon = self.lengths
        sign = self.knee_sign
        # How far the last segment leans off the line from top to end decides how far away the hock is.
        lean = sign * wrapped(line - last_angle)
        most = _corner(distance, cannon, _span(thigh, shin, self.least_knee))
        least = _corner(distance, cannon, _span(thigh, shin, self.most_bend))
        lean = clamp(lean, least if least > 0 else -most, most)
        last = line - sign * lean
        forward, up = forward + cannon * math.sin(last), up + cannon * math.cos(last)
        hock_line = line + wrapped(math.atan2(-forward, -up) - line)
        first, second = self._two_segments(shin, math.hypot(forward, up), hock_line)
        hock = sign * (second - last)
        if self.least_hock <= hock <= self.most_bend:
            return first, second, last
        hock = clamp(hock, self.least_hock, self.most_bend)
        offset = math.atan2(cannon * math.sin(hock), shin + cannon * math.cos(hock))
        first, lower = self._two_segments(_span(shin, cannon, hock), distance, line, offset)
        return first, lower + sign * offset, lower + sign * (offset - hock)

    def _two_segments(
        self, lower: float, distance: float, line: float, offset: float = 0.0
    ) -> tuple[float, float]:
        """The true knee is bent `offset` more than the one between these two."""
        upper = self.lengths[0]
        bend = clamp(
            math.pi - _corner(upper, lower, distance), self.least_knee - offset, self.most_bend - offset
        )
        first = line - self.knee_sign * math.atan2(lower * math.sin(bend), upper + lower * math.cos(bend))
        return first, first + self.knee_sign * bend


def _span(first: float, second: float, bend: float) -> float:
    return math.sqrt(first * first + second * second + 2 * first * second * math.cos(bend))


def _corner(first: float, second: float, opposite: float) -> float:
    cosine = (first * first + second * second - opposite * opposite) / (2 * first * second)
    return math.acos(clamp(cosine, -1.0, 1.0))
