"""Makes each step's overlay: energy and crouch, breathing, weight shifts, blinks and follow-through."""

import math

import numpy as np

from ..geometry.rotations import clamp, ease
from . import figure
from .controller import FigureFrame
from .drive import Wish
from .figure import HEAD_ROTATION, PITCH, RATE, ROLL, YAW
from .gestures import add_gesture
from .orientations import HEAD, HIPS, NECK, TAIL_BASE
from .overlay import Overlay
from .species import Species

USUAL_ENERGY = 0.5
BREATH_SECONDS = 3.0  # at rest
_BLINK = (0.5, 1.0, 1.0, 0.75, 0.4, 0.15)  # a value a step: lids close faster than they open
_EAR_HERTZ, _EAR_DAMPING = 2.6, 0.35


def _girdle_heights(frame: FigureFrame) -> np.ndarray:
    """As from `figure.girdles`, without its slower indexing."""
    heights = frame.pose[figure.TOPS[0] :: 4, 2]
    return (heights[::2] + heights[1::2]) / 2


class _Smoothed:
    """Follows a target through two first-order lags, so that it starts and stops gently."""

    def __init__(self, steps: float, count: int) -> None:
        self._rate, self._middle, self._values = 1 / steps, [0.0] * count, [0.0] * count

    def follow(self, target: tuple[float, ...]) -> list[float]:
        for index, wanted in enumerate(target):
            self._middle[index] += self._rate * (wanted - self._middle[index])
            self._values[index] += self._rate * (self._middle[index] - self._values[index])
        return self._values

    def jump_to(self, target: tuple[float, ...]) -> None:
        self._middle, self._values = list(target), list(target)


class Life:
    def __init__(self, species: Species, stand: np.ndarray, seed: int) -> None:
        self._species, self._random = species, np.random.default_rng([seed, 1])
        self._standing = figure.girdles(stand)[:, 2]
        self._mean_heights = self._standing.copy()
        self._style, self._look, self._weight, self._flick = (
            _Smoothed(*each) for each in ((6, 2), (4, 2), (11, 2), (2, 2))
        )
        self._weight_target, self._flick_target = (0.0, 0.0), (0.0, 0.0)
        self._step, self._next_shift, self._next_flick, self._next_blink = 0, RATE, 2 * RATE, RATE
        self._breath = self._exertion = 0.0
        self._ear_spring: np.ndarray | None = None  # the lagging copy of the head's motion, and its velocity

    def begin(self, frame: FigureFrame, energy: float, crouch: float) -> Overlay:
        """The first frame's overlay, already in style."""
        self._style.jump_to((energy, crouch))
        overlay = Overlay()
        self._add_style(overlay, _girdle_heights(frame), energy, crouch)
        return overlay

    def step(self, wish: Wish, frame: FigureFrame, speed: float, energy: float, crouch: float) -> Overlay:
        self._step += 1
        overlay, heights = Overlay(), _girdle_heights(frame)
        stillness = 1 / (1 + 4 * speed * speed)
        self._add_style(overlay, heights, *self._style.follow((energy, crouch)))
        self._add_look(overlay, wish, frame, stillness)
        self._add_breathing(overlay, abs(speed), stillness)
        self._add_idling(overlay, 0.0 if wish.calm else stillness * self._uprightness(heights), wish.calm)
        if wish.gesture:
            add_gesture(overlay, wish.gesture)
        self._add_follow_through(overlay, frame, speed)
        return overlay

    def _uprightness(self, heights: np.ndarray) -> float:
        """1 when standing, 0 when sitting or lying."""
        return ease((float(heights[1] / self._standing[1]) - 0.4) / 0.35)

    def _add_style(self, overlay: Overlay, heights: np.ndarray, energy: float, crouch: float) -> None:
        lively, upright = 2 * (energy - USUAL_ENERGY), self._uprightness(heights)
        self._mean_heights += (heights - self._mean_heights) / 10
        bounce = np.minimum(np.maximum(heights - self._mean_heights, -0.1), 0.1)
        if abs(lively) + crouch < 1e-6:
            return
        overlay.shifts[:, 2] += upright * ((0.5 * lively - 0.5 * crouch) * bounce + 0.04 * min(lively, 0.0))
        overlay.shifts[:, 2] -= (0.3 * crouch * upright, 0.24 * crouch * upright)
        overlay.angles[NECK, PITCH] += 0.55 * crouch - (0.22 if lively > 0 else 0.45) * lively
        overlay.angles[HEAD, PITCH] -= 0.1 * crouch + (0.08 if lively > 0 else 0.2) * lively
        overlay.angles[TAIL_BASE:, PITCH] += upright * (0.5 * lively - 0.35 * crouch)
        overlay.ears[:, PITCH] += 0.2 * lively - 0.3 * crouch
        overlay.step_height = (1 + 0.4 * lively) * (1 - 0.45 * crouch) - 1
        overlay.hock = 0.45 * crouch * upright

    def _add_look(self, overlay: Overlay, wish: Wish, frame: FigureFrame, stillness: float) -> None:
        """The controller turns the head only as far as its clips showed, so the rest is added here."""
        missing = (
            0.0 if wish.look is None else clamp(wish.look, -0.9, 0.9) - frame.rotations[HEAD_ROTATION, YAW]
        )
        aside, up = self._look.follow((missing * stillness, clamp(wish.look_up, -0.9, 0.9)))
        overlay.angles[NECK] += (0.0, -0.45 * up, 0.55 * aside)
        overlay.angles[HEAD] += (0.0, -up, aside)

    def _add_breathing(self, overlay: Overlay, speed: float, stillness: float) -> None:
        """A run leaves the breath quick for some seconds."""
        effort = clamp((speed - 2.5) / 4, 0.0, 1.0)
        self._exertion += (effort - self._exertion) / (RATE * (2.5 if effort > self._exertion else 9.0))
        self._breath += math.tau * (1 / BREATH_SECONDS + 2.2 * self._exertion) / RATE
        inhaled = math.sin(self._breath) * stillness
        overlay.shifts[0, 2] += 0.005 * inhaled
        overlay.angles[HIPS : NECK + 1, PITCH] += (-0.014 * inhaled, 0.014 * inhaled, -0.016 * inhaled)
        overlay.jaw += self._species.panting * ease(2 * self._exertion) * (1 + 0.25 * inhaled)

    def _add_idling(self, overlay: Overlay, leisure: float, calm: bool) -> None:
        """Weight shifts, ear flicks and blinks, each at random times."""
        random, now = self._random, self._step
        if now >= self._next_shift:
            self._weight_target = random.uniform(-1, 1), random.uniform(-1, 1)
            self._next_shift += int(random.uniform(2.5, 6.0) * RATE)
        if now >= self._next_flick:
            turned = any(self._flick_target)
            self._flick_target = (
                (0.0, 0.0) if turned else ((0.6, 0.0), (0.0, -0.6), (0.45, -0.45))[random.integers(3)]
            )
            self._next_flick += int((random.uniform(1.5, 5.0) if turned else random.uniform(0.2, 1.2)) * RATE)
        if now >= self._next_blink + len(_BLINK):
            self._next_blink += int(random.uniform(2.0, 6.0) * RATE)
        if now >= self._next_blink and not calm:
            overlay.blink += _BLINK[now - self._next_blink]
        forward, left = self._weight.follow(
            (self._weight_target[0] * leisure, self._weight_target[1] * leisure)
        )
        overlay.shifts += (
            (0.02 * forward, 0.02 * left, -0.01 * abs(forward)),
            (0.02 * forward, 0.05 * left, -0.015 * abs(left)),
        )
        overlay.angles[HIPS, ROLL] += 0.07 * left
        overlay.ears[:, YAW] += self._flick.follow((0.0, 0.0) if calm else self._flick_target)

    def _add_follow_through(self, overlay: Overlay, frame: FigureFrame, speed: float) -> None:
        """The ears and the jaw hang on a damped spring, which the head's motion drives."""
        roll, pitch, _ = (frame.rotations[HEAD_ROTATION] + overlay.angles[HEAD]).tolist()
        head = np.array([frame.pose[figure.HEAD, 2] + overlay.shifts[0, 2], roll, pitch + overlay.nose_down])
        if self._ear_spring is None:
            self._ear_spring = np.array([head, np.zeros(3)])
        (place, velocity), omega = self._ear_spring, math.tau * _EAR_HERTZ / RATE
        velocity += omega * (omega * (head - place) - 2 * _EAR_DAMPING * velocity)
        place += velocity
        up, rolled, pitched = (self._species.ear_swing * (place - velocity - head)).tolist()
        outward, back = clamp(-1.6 * up, -0.3, 0.5), clamp(0.05 * speed - 1.4 * up - 0.8 * pitched, -0.5, 0.8)
        sideways = clamp(0.7 * rolled, -0.7, 0.7)
        overlay.ears += ((sideways - outward, -back, 0.0), (sideways + outward, -back, 0.0))
        overlay.jaw += clamp(-0.5 * up, 0.0, 0.1)
