"""Turns the poses and buttons of a headset and its controllers into commands for the pets."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .player import Pack

_WAVE_SECONDS, _WAVE_SWINGS, _WAVE_METRES = 1.6, 3, 0.08
_RAISED_METRES = 0.45  # below the eyes, at most


@dataclass(frozen=True, eq=False)
class Hand:
    position: np.ndarray
    aim: np.ndarray
    trigger: bool = False
    button: bool = False


@dataclass(frozen=True, eq=False)
class XrInput:
    """The head and hands at one moment, in world space."""

    seconds: float
    head: np.ndarray
    right: np.ndarray  # the head's x axis
    hands: Sequence[Hand | None]  # None while one is not tracked
    metre: float = 1.0  # in scene units


class _WaveDetector:
    """Detects a raised hand that swings from side to side."""

    def __init__(self) -> None:
        self._swings: deque[float] = deque(maxlen=_WAVE_SWINGS)
        self._farthest: np.ndarray | None = None
        self._direction = 0.0

    def update(self, xr: XrInput, hand: Hand) -> bool:
        """True when a wave has just been completed."""
        offset = (hand.position - xr.head) / xr.metre  # relative, so that walking is not a wave
        if self._farthest is None or offset[2] < -_RAISED_METRES:
            self._farthest, self._direction = offset, 0.0
            self._swings.clear()
        moved = float((offset - self._farthest) @ xr.right)
        if moved * self._direction > 0:
            self._farthest = offset
        elif abs(moved) > _WAVE_METRES:
            self._farthest, self._direction = offset, np.sign(moved)
            self._swings.append(xr.seconds)
        done = len(self._swings) == _WAVE_SWINGS and xr.seconds - self._swings[0] < _WAVE_SECONDS
        if done:
            self._swings.clear()
        return done


class Gestures:
    """The trigger sends the pets where the hand points. The button, or a wave, calls them back."""

    def __init__(
        self, pack: Pack, ground_point: Callable[[np.ndarray, np.ndarray], np.ndarray | None]
    ) -> None:
        self._pack, self._ground_point = pack, ground_point
        self._waves, self._held = (_WaveDetector(), _WaveDetector()), [(False, False)] * 2
        self.pointers: list[tuple[np.ndarray, np.ndarray]] = []  # from each hand to the ground

    def update(self, xr: XrInput) -> None:
        self._pack.user_position, self.pointers = xr.head[:2], []
        for side, hand in enumerate(xr.hands):
            if hand is None:
                continue
            (had_trigger, had_button), self._held[side] = self._held[side], (hand.trigger, hand.button)
            point = self._ground_point(hand.position, hand.aim)
            if point is not None:
                self.pointers.append((hand.position, point))
                if hand.trigger and not had_trigger:
                    self._pack.send(point)
            calls = self._waves[side].update(xr, hand) or (hand.button and not had_button)
            if calls and self._pack.mode != "companion":
                self._pack.set_mode("companion")
