"""Pets under live command, which keep out of each other's way."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from ..errors import PetError
from ..geometry.rotations import clamp, wrapped
from ..motion.character import Animal
from ..motion.commands import Order
from ..motion.director import Director, OrderTarget
from ..motion.drive import ACCELERATION, Posture, Wish
from ..motion.retarget import RigPose

MODES = ("manual", "companion", "circle", "free")
_TURN = 1.9  # radians a second
_FAR = 6.0  # leg lengths, beyond which a pet that is sent somewhere trots


class Player:
    """One pet. A new command replaces the one under way; `problem` says why the last one failed."""

    def __init__(self, animal: Animal, seed: int) -> None:
        self.animal, self.director, self.problem = animal, Director(animal, seed=seed), ""
        self.others: list[Player] = []
        self._passing_sides: dict[Player, int] = {}  # 1 for one that is being kept on the left
        self._task: Iterator[Wish] = iter(())
        self._jump_task: Iterator[Wish] = iter(())
        self._wishes = iter(self._next_wish, None)

    @property
    def radius(self) -> float:
        return (0.5 * self.animal.body.length + 0.4 * self.animal.body.height) * self.animal.size

    def pace(self, gait: str) -> float:
        return self.animal.pace(gait)

    def obey(self, task: Iterator[Wish]) -> None:
        self._task, self.problem = task, ""

    def jump(self) -> None:
        """The current task goes on afterwards."""
        if self.animal.model.repertoire.knows("jump") and not self.animal.controller.drive.jumping:
            self._jump_task = self.director.jump()

    def advance(self, seconds: float) -> RigPose:
        posed = self.animal.advance(seconds, self._wishes)
        assert posed
        return posed

    def _next_wish(self) -> Wish:
        try:
            wish = next(self._jump_task, None) or next(self._task, Wish())
        except PetError as error:
            self.problem, wish = str(error), Wish()
        # The nearest is applied last, so it overrides the others.
        for other in sorted(
            self.others, key=lambda each: -math.dist(each.animal.place[:2], self.animal.place[:2])
        ):
            wish = self._avoiding(other, wish)
        return wish

    def _velocity(self) -> np.ndarray:
        animal, heading = self.animal, self.animal.place[2]
        speed = animal.controller.drive.speed * animal.unit * animal.tempo
        return speed * np.array([math.cos(heading), math.sin(heading)])

    def _would_meet(self, other: "Player", clearance: float) -> bool:
        offset, closing = other.animal.place[:2] - self.animal.place[:2], self._velocity() - other._velocity()
        seconds = offset @ closing / max(closing @ closing, 1e-9)
        is_moving = other.animal.controller.drive.speed > 0.5
        return bool(
            is_moving
            and 0 < seconds * self.animal.tempo < 1.6
            and math.hypot(*offset - seconds * closing) < 1.3 * clearance
        )

    def _avoiding(self, other: "Player", wish: Wish) -> Wish:
        """Steer round a pet that is in the way, until the task no longer leads towards it."""
        animal, clearance = self.animal, self.radius + other.radius
        x, y = other.animal.place[:2] - animal.place[:2]
        distance, bearing = math.hypot(x, y), wrapped(math.atan2(y, x) - animal.place[2])
        speed, other_speed = (each.animal.controller.drive.speed for each in (self, other))
        gap, avoid_angle = (
            (distance - clearance) / animal.unit,
            math.asin(min(1.15 * clearance / max(distance, 1e-9), 1)),
        )
        side = self._passing_sides.pop(other, 0)
        if -2 < bearing < -avoid_angle and self._would_meet(other, clearance):  # give way to the right
            return replace(wish, speed=min(wish.speed, 0.3 * speed))
        if gap > 1.2 + 0.7 * (speed + other_speed) or not (wish.speed or (side and wish.turn)):
            return wish
        if abs(bearing) >= avoid_angle and not (side * wish.turn > 0.1 and abs(bearing) < 2.2):
            return wish
        # Two that move keep each other on the left, as at a roundabout. Sides chosen freely could mirror.
        side = self._passing_sides[other] = side or (1 if other_speed > 0.3 or bearing > 0 else -1)
        safe = 0.45 * math.sqrt(ACCELERATION * max(gap - 0.3 * speed, 0)) / max(math.cos(bearing), 0.05)
        safe += 3 * max(abs(bearing) - 1.2, 0)
        turn = clamp(4 * wrapped(bearing - side * avoid_angle), -_TURN, _TURN)
        return replace(wish, speed=min(max(wish.speed, 0.7 * self.pace("walk")), safe), turn=turn)

    def steered(self, keys: Callable[[], tuple[float, float, str]]) -> Iterator[Wish]:
        """`keys` gives forward (0 to 1), turn (-1 to 1) and the gait. It stops short of obstacles."""
        animal = self.animal
        while True:
            forward, turn, gait = keys()
            speed = animal.controller.drive.speed
            reach = self.radius + (0.35 * speed + speed**2 / (2 * ACCELERATION)) * animal.unit
            ahead = animal.place[:2] + reach * np.array(
                [math.cos(animal.place[2]), math.sin(animal.place[2])]
            )
            blocked = forward and isinstance(animal.walker.stride(animal.whereabouts, ahead), str)
            yield Wish(0.0 if blocked else forward * self.pace(gait), turn * _TURN)

    def circling(self, centre: Callable[[], np.ndarray], lane: int) -> Iterator[Wish]:
        while True:
            radius = 2.5 * self.animal.unit + 2.4 * lane * self.radius
            order = Order("circle", radius=radius, laps=0.5)
            yield from self.director.circle(
                OrderTarget(lambda _: centre()), order, self.pace("walk"), stop=False
            )
            yield Wish(self.pace("walk"))


class Pack:
    """Commands go to all of its pets. `user_position` is the x and y that they accompany or circle."""

    def __init__(self, animals: Sequence[Animal], seed: int = 0) -> None:
        self.players = [Player(animal, seed + number) for number, animal in enumerate(animals)]
        for player in self.players:
            player.others = [other for other in self.players if other is not player]
        self.user_position = np.mean([animal.place[:2] for animal in animals], axis=0)
        self.mode, self.posture = "manual", "stand"
        self._keys = (0.0, 0.0, "walk")

    def set_mode(self, mode: str) -> None:
        self.mode, self.posture = mode, "stand"
        for lane, player in enumerate(self.players):
            if mode == "companion":
                player.obey(player.director.accompany(OrderTarget(lambda _: self.user_position), math.inf))
            elif mode == "circle":
                player.obey(player.circling(lambda: self.user_position, lane))
            else:
                player.obey(
                    player.director.roam(math.inf) if mode == "free" else player.steered(lambda: self._keys)
                )

    def steer(self, forward: float, turn: float, gait: str) -> None:
        """Pressing a key takes the pets over; letting go only stops the steering."""
        pressed, self._keys = (forward or turn) and (forward, turn) != self._keys[:2], (forward, turn, gait)
        if pressed:
            self.set_mode("manual")

    def send(self, point: np.ndarray, gait: str | None = None) -> None:
        """Several pets stop abreast of each other."""
        self.mode, self.posture = "manual", "stand"
        places = np.array([player.animal.place[:2] for player in self.players])
        x, y = point[:2] - places.mean(axis=0)
        aside = np.array([-y, x]) / math.hypot(x, y) if x or y else np.array([1.0, 0.0])
        lanes = (places @ aside).argsort().argsort() - (len(places) - 1) / 2
        for player, lane, place in zip(self.players, lanes, places, strict=True):
            goal = point[:2] + aside * lane * 2.8 * max(each.radius for each in self.players)
            is_far = math.dist(goal, place) > _FAR * player.animal.unit
            player.obey(player.director.go_to(goal, player.pace(gait or ("trot" if is_far else "walk"))))

    def toggle_posture(self, posture: Posture) -> None:
        """Into it, or up again."""
        wanted: Posture = "stand" if self.posture == posture else posture
        self.mode, self.posture = "manual", wanted
        for player in self.players:
            player.obey(repeat(Wish(posture=wanted)))

    def jump(self) -> None:
        for player in self.players:
            player.jump()
