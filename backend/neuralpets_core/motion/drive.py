"""Turns what the animal is asked for into what it can do: a smooth trajectory and action labels."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..geometry.rotations import clamp
from .figure import RATE

# A timeline has a row per step. Speeds are in leg lengths and radians a second.
FORWARD, SIDEWAYS, TURN, SIT, REST, JUMP, GAZE, NOD, WAG = range(9)
PAST, FUTURE = 10, 15  # the rows that the network sees on either side of the present

ACCELERATION = 6.0
_POSTURE_STEPS = 30
_LANDING_STEPS = 14

Posture = Literal["stand", "sit", "rest"]


class Gesture(NamedTuple):
    name: str  # a key of `gestures.GESTURES`
    elapsed: float
    seconds: float


@dataclass(frozen=True)
class Wish:
    """What the animal should be doing now."""

    speed: float = 0.0  # leg lengths a second; below zero it backs up
    turn: float = 0.0  # radians a second, to the left
    posture: Posture = "stand"
    jump: bool = False  # starts a jump, unless one is under way
    look: float | None = None  # radians to the left of straight ahead; None lets the gaze wander
    look_up: float = 0.0  # radians above level
    gesture: Gesture | None = None
    calm: bool = False  # no glances, wags or weight shifts, so that every stride is the same


def fastest_turn(speed: float) -> float:
    return min(2.2, 9.0 / max(abs(speed), 1e-6))


class Drive:
    """The animal's momentum, posture and attention, advanced a step at a time."""

    def __init__(self, flight_steps: int, seed: int = 0, run_up: float = 0.0, wag_rate: float = 1.0) -> None:
        self._flight_steps, self._run_up, self._wag_rate = flight_steps, run_up, wag_rate
        self._random = np.random.default_rng(seed)
        # Speed, acceleration, turn, turn wanted, hips lowered, chest lowered.
        self._state: tuple[float, ...] = (0.0,) * 6
        self._since_takeoff = 10 * RATE
        self._head = np.zeros((3, 2))  # gaze and nod: wanted, then smoothed twice
        self._glance = np.zeros(2)
        self._glance_steps = RATE
        self._wag = [0.0, 0.0, 0.5]  # angle, strength, strength wanted

    @property
    def speed(self) -> float:
        return self._state[0]

    @property
    def turn(self) -> float:
        return self._state[2]

    @property
    def jumping(self) -> bool:
        return self._since_takeoff < self._flight_steps + _LANDING_STEPS

    def holds(self, posture: Posture) -> bool:
        """Whether the animal has finished getting into `posture`."""
        return self._state[4:] == (float(posture != "stand"), float(posture == "rest"))

    def step(self, wish: Wish) -> np.ndarray:
        """Advance, and return the timeline (PAST + 1 + FUTURE, 9) that follows if the wish stays as it is."""
        if wish.jump and not self.jumping and self.holds("stand"):
            self._since_takeoff = -FUTURE - 1
        self._since_takeoff += 1
        states = self._predict(wish)
        self._state = states[0]
        speed, _, turn, _, hips, chest = np.array(states).T
        timeline = np.zeros((PAST + 1 + FUTURE, 9))
        ahead = timeline[PAST:]
        ahead[:, FORWARD], ahead[:, TURN] = speed, turn
        if any(state[4] for state in states):
            hips, chest = (lowered * lowered * (3 - 2 * lowered) for lowered in (hips, chest))
            ahead[:, REST] = np.minimum(hips, chest)
            ahead[:, SIT] = hips - ahead[:, REST]
        if self.jumping:
            since_takeoff = self._since_takeoff + np.arange(-PAST, FUTURE + 1)
            timeline[:, JUMP] = jump_label(since_takeoff, self._flight_steps)
        ahead[0, GAZE:] = self._gaze_and_wag(wish, states[8][2])
        return timeline

    def _predict(self, wish: Wish) -> list[tuple[float, ...]]:
        """The state at this step and at each of the next FUTURE."""
        speed, acceleration, turn, turn_wanted, hips, chest = self._state
        stands, rests, flight = wish.posture == "stand", wish.posture == "rest", self._flight_steps
        slowest = min(wish.speed, speed, 0.0)
        states: list[tuple[float, ...]] = []
        for since_takeoff in range(self._since_takeoff, self._since_takeoff + FUTURE + 1):
            upright, push, steer = stands and hips < 0.25, 0.0, 0.0
            if not -3 <= since_takeoff < flight:  # in the air there is nothing to push against
                wanted = max(wish.speed, self._run_up) if since_takeoff < 0 else wish.speed * upright
                push = clamp(5.0 * (wanted - speed), -ACCELERATION, ACCELERATION)
            acceleration += 0.5 * (push - acceleration)
            speed = max(speed + acceleration / RATE, slowest)
            if upright and wish.turn and not -3 <= since_takeoff < flight:
                steer = math.copysign(min(abs(wish.turn), fastest_turn(speed)), wish.turn)
            turn_wanted += 0.4 * (steer - turn_wanted)
            turn += 0.4 * (turn_wanted - turn)
            if hips or not stands:
                settled = abs(speed) < 0.1 and since_takeoff >= flight + _LANDING_STEPS
                hips = clamp(hips + (1 if settled and not stands else -1) / _POSTURE_STEPS, 0.0, 1.0)
                chest = clamp(chest + (1 if settled and rests else -1) / _POSTURE_STEPS, 0.0, hips)
            states.append((speed, acceleration, turn, turn_wanted, hips, chest))
        return states

    def _gaze_and_wag(self, wish: Wish, coming_turn: float) -> tuple[float, float, float]:
        """The head leads into turns and glances about at low speed; the tail wags in bouts."""
        self._glance_steps -= 1
        if self._glance_steps <= 0:
            self._glance_steps = int(self._random.uniform(0.9, 2.8) * RATE)
            self._glance = self._random.normal(0.0, (0.35, 0.1))
            self._wag[2] = self._random.uniform(0.15, 1.0)
        leisure = 0.0 if wish.calm else 1 / (1 + self.speed**2)
        gaze = self._glance[0] * leisure if wish.look is None else wish.look
        self._head[0] = clamp(gaze + 0.3 * coming_turn, -0.9, 0.9), self._glance[1] * leisure
        self._head[1:] += 0.25 * (self._head[:-1] - self._head[1:])
        self._wag[0] += math.tau * self._wag_rate * (0.9 + 0.9 * self._wag[1]) / RATE
        self._wag[1] += 0.05 * (self._wag[2] * (0.4 + 0.6 * leisure) * (not wish.calm) - self._wag[1])
        return self._head[2, 0], self._head[2, 1], 0.25 * self._wag[1] * math.sin(self._wag[0])


def jump_label(since_takeoff: np.ndarray, flight_steps: float) -> np.ndarray:
    """1 in flight and 0 on the ground, with edges four steps wide."""
    return np.clip(np.minimum(since_takeoff, flight_steps - since_takeoff) / 4 + 0.5, 0.0, 1.0)
