"""Turns orders into a wish for each step of an animal."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import PetError
from ..geometry.rotations import clamp, wrapped
from . import in_place
from .character import Animal
from .commands import SETTING_VERBS, Order
from .drive import Posture, Wish
from .figure import RATE
from .gestures import GESTURES
from .in_place import ClipCue, ClipExtent
from .pathfinding import find_route
from .steering import PathFollower

_POSTURES: dict[str, Posture] = {"idle": "stand", "sit": "sit", "rest": "rest"}
_DEFAULT_SECONDS = {"idle": 2.0, "sit": 2.0, "rest": 2.0, "roam": 15.0, "follow": 5.0, "look": 2.0}


@dataclass(frozen=True, eq=False)
class OrderTarget:
    """An object that an order names."""

    position: Callable[[float], np.ndarray]  # its x and y at a time, in scene seconds
    radius: float = 0.0
    moves_until: float = 0.0
    curve: np.ndarray | None = None  # (N, 2), if it is a curve
    height: Callable[[float], float] | None = None  # of its middle at a time


class Director:
    """Each method yields wishes, and expects the animal to have stepped before it is asked for the next."""

    def __init__(
        self,
        animal: Animal,
        targets: Mapping[str, OrderTarget] | None = None,
        seed: int = 0,
        clips: Mapping[str, ClipExtent] | None = None,
    ) -> None:
        self._animal, self._drive = animal, animal.controller.drive
        self._targets = targets or {}
        self._random = np.random.default_rng(seed)
        self.current = 0  # the index of the order being carried out
        self._clips, self._posture = clips or {}, _POSTURES["idle"]
        self.cues: list[ClipCue] = []  # for the `play` orders so far

    def carry_out(self, orders: Sequence[Order]) -> Iterator[Wish]:
        known = self._animal.model.repertoire
        for order in orders:
            is_learnt = order.verb in ("jump", "sit", "rest")
            if (is_learnt and not known.knows(order.verb)) or (
                order.verb == "back" and not known.reverse_speed
            ):
                raise PetError(
                    f'This controller cannot "{order.verb}": its clips showed none of that. Train it with '
                    "such a clip, or use the built-in controller."
                )
        for self.current, order in enumerate(orders):
            following = next((o.verb for o in orders[self.current + 1 :] if o.verb not in SETTING_VERBS), "")
            for wish in self._run_order(order, keep_going=following == "jump"):
                self._posture = wish.posture
                yield wish
        yield from self._settle(self._posture)
        yield from [Wish(posture=self._posture)] * (RATE // 2)

    def _run_order(self, order: Order, keep_going: bool) -> Iterator[Wish]:
        animal = self._animal
        seconds = _DEFAULT_SECONDS.get(order.verb, 0.0) if order.amount is None else order.amount
        pace = animal.pace(order.gait or "walk")
        if order.verb == "play":
            yield from self.play(order.target or "", round(order.amount or 1))
            return
        target = self._targets[order.target] if order.target else OrderTarget(lambda _: np.array(order.point))
        if order.verb in SETTING_VERBS:
            setattr(animal, order.verb, order.amount)
        elif order.verb in _POSTURES:
            yield from self.hold(_POSTURES[order.verb], seconds)
        elif order.verb == "jump":
            for _ in range(round(order.amount or 1)):
                yield from self.jump()
        elif order.verb in GESTURES:
            yield from self._settle("stand")
            yield from in_place.gesture(animal, order.verb, order.amount)
        elif order.verb == "look":
            yield from in_place.look_at(animal, target.position, target.height, seconds, self._posture)
        elif order.verb == "turn":
            yield from in_place.turn_to(animal, target.position)
        elif order.verb == "back":
            yield from self._settle("stand")
            yield from in_place.back_up(animal, order.amount)
            yield from self._settle("stand")
        elif order.verb == "go":
            within = target.radius + 1.2 * animal.walker.length if target.radius else 0.0
            yield from self.go_to(target.position(animal.clock), pace, within, stop=not keep_going)
        elif order.verb == "circle":
            yield from self.circle(target, order, pace)
        elif order.verb == "roam":
            yield from self.roam(seconds, order.radius, order.gait)
        elif target.curve is not None:
            yield from self.trace(target.curve, pace, stop=not keep_going)
        else:
            left = max(target.moves_until - animal.clock, 0.0)
            yield from self.accompany(target, left + seconds if order.amount is None else seconds, order.gait)

    def _settle(self, posture: Posture) -> Iterator[Wish]:
        while not self._drive.holds(posture) or abs(self._drive.speed) > 0.05 or self._drive.jumping:
            yield Wish(posture=posture)

    def hold(self, posture: Posture, seconds: float) -> Iterator[Wish]:
        """Get into a posture, then keep it for `seconds`."""
        yield from self._settle(posture)
        end = self._animal.clock + seconds
        while self._animal.clock < end:
            yield Wish(posture=posture)

    def play(self, name: str, times: int) -> Iterator[Wish]:
        """Make room for one of the rig's own actions, which whoever bakes the poses blends in."""
        yield from self._settle("stand")
        animal, extent = self._animal, self._clips[name]
        self.cues.append(
            ClipCue(name, animal.clock, times, animal.speed, times * extent.seconds / animal.speed)
        )
        yield from in_place.wait_for_clip(animal, self.cues[-1], extent)

    def jump(self) -> Iterator[Wish]:
        """A leap if the animal is on the move and has room ahead, else a jump on the spot."""
        animal = self._animal
        known = animal.model.repertoire
        speed = max(min(self._drive.speed, known.fastest_jump), known.run_up)
        ahead = np.array([math.cos(animal.place[2]), math.sin(animal.place[2])]) * animal.unit
        if isinstance(
            animal.walker.stride(animal.whereabouts, animal.place[:2] + (2.5 * speed + 1) * ahead), str
        ):
            if known.run_up:
                raise PetError(
                    "This controller jumps only from a run-up, and there is no room. Jump elsewhere."
                )
            speed = 0.0
        while not self._drive.holds("stand") or self._drive.speed > speed + 0.5:
            yield Wish(speed)
        yield Wish(speed, jump=True)
        while self._drive.jumping:
            yield Wish(speed)

    def go_to(self, goal: np.ndarray, pace: float, within: float = 0.0, stop: bool = True) -> Iterator[Wish]:
        yield from self._pursue(
            find_route(self._animal.walker, self._animal.whereabouts, goal, within), pace, stop
        )

    def _pursue(self, corners: np.ndarray, pace: float, stop: bool = True) -> Iterator[Wish]:
        animal, unit = self._animal, self._animal.unit
        follower = PathFollower(corners[:, :2] / unit, pace, stop)
        for _ in range(int((20 + 4 * follower.length / min(pace, 1.0)) * RATE)):
            wish = follower.wish(animal.place / (unit, unit, 1), self._drive.speed, self._drive.turn)
            if follower.arrived:
                return
            yield wish
        raise PetError(
            "The animal could not keep to its path, which bends too tightly. Smooth or enlarge it."
        )

    def trace(self, points: np.ndarray, pace: float, stop: bool = True) -> Iterator[Wish]:
        """Go to the first of (N, 2) points and along the rest, making a detour where they are blocked."""
        walker = self._animal.walker
        corners, failure = [self._animal.whereabouts], None
        for index, point in enumerate(points):
            level = walker.stride(corners[-1], point)
            if not isinstance(level, str):
                corners.append(np.append(point, level))
            elif index == len(points) - 1 and len(corners) == 1:
                corners += list(find_route(walker, corners[-1], point)[1:])
            elif self._is_open(point, corners[-1][2]):
                try:
                    corners += list(find_route(walker, corners[-1], point)[1:])
                except PetError as error:
                    if failure:
                        raise
                    failure = error  # one point may lie inside a wide obstacle, which looks open from within
        yield from self._pursue(np.array(corners), pace, stop)

    def _is_open(self, point: np.ndarray, level: float) -> bool:
        walker = self._animal.walker
        x, y = point
        floor = walker.ground.height(x, y, level + 4 * walker.height)
        if floor is None or floor > level + 2 * walker.height:
            return False
        return not isinstance(walker.footing(x, y, floor), str) and not walker.is_tight(x, y, floor)

    def circle(self, centre: OrderTarget, order: Order, pace: float, stop: bool = True) -> Iterator[Wish]:
        animal = self._animal
        middle, sign = centre.position(animal.clock), -1 if order.clockwise else 1
        radius = order.radius or centre.radius + 2.5 * animal.unit
        if radius < 0.6 * animal.unit:
            raise PetError(
                f"A circle of radius {radius:g} is too tight. Give {0.61 * animal.unit:.3g} or more."
            )
        offset = animal.place[:2] - middle
        distance = math.hypot(*offset)
        # From outside, join along a tangent.
        start = math.atan2(offset[1], offset[0]) if distance > 0.2 * radius else animal.place[2]
        start += sign * (math.acos(radius / distance) if distance > radius else 0.6 * (1 - distance / radius))
        angles = start + sign * np.linspace(0, math.tau * order.laps, int(64 * order.laps) + 2)
        yield from self.trace(middle + radius * np.column_stack([np.cos(angles), np.sin(angles)]), pace, stop)

    def accompany(self, friend: OrderTarget, seconds: float, gait: str | None = None) -> Iterator[Wish]:
        """Keep near something that moves, as fast as that takes, and watch it."""
        animal = self._animal
        end = animal.clock + seconds
        while animal.clock < end:
            near = friend.radius + 1.5 * animal.walker.length
            goal = friend.position(animal.clock)
            gap = (math.dist(goal, animal.place[:2]) - near) / animal.unit
            flight = math.dist(friend.position(animal.clock + 0.25), goal) * 4 / (animal.unit * animal.tempo)
            follower, unit = None, animal.unit
            if gap > (0.6 if self._drive.speed < 0.2 else 0.0):
                route = find_route(animal.walker, animal.whereabouts, goal, near)[:, :2]
                if flight > 0.3:  # aim through the end of the route, or the animal would keep braking for it
                    route = np.array([*route, (route[-1] + 2 * goal) / 3])
                follower = PathFollower(
                    route / unit, min(flight + 0.6 + 0.6 * gap, animal.pace(gait or "run")), flight <= 0.3
                )
            for _ in range(RATE // 5):
                x, y = friend.position(animal.clock) - animal.place[:2]
                bearing = wrapped(math.atan2(y, x) - animal.place[2])
                wish = Wish(turn=2 * bearing if abs(bearing) > 0.7 else 0.0)
                if follower:
                    wish = follower.wish(animal.place / (unit, unit, 1), self._drive.speed, self._drive.turn)
                yield replace(wish, look=clamp(bearing, -0.9, 0.9))

    def roam(self, seconds: float, radius: float | None = None, gait: str | None = None) -> Iterator[Wish]:
        """Wander about within `radius` of here, pausing now and then."""
        end = self._animal.clock + seconds
        for wish in self._wander(self._animal.place[:2], radius or 10 * self._animal.unit, gait):
            if self._animal.clock >= end:
                return
            yield wish

    def _wander(self, home: np.ndarray, radius: float, gait: str | None) -> Iterator[Wish]:
        animal, random, known = self._animal, self._random, self._animal.model.repertoire
        while True:
            for attempt in range(30):  # a spot in plain sight, nearer and nearer if the place is cramped
                angle, reach = random.uniform(0, math.tau), radius * random.random() ** 0.5
                goal = home + reach * np.array([math.cos(angle), math.sin(angle)])
                goal = animal.place[:2] + (goal - animal.place[:2]) * 0.93**attempt
                if not isinstance(animal.walker.stride(animal.whereabouts, goal, roomy=attempt < 15), str):
                    yield from self.go_to(
                        goal, animal.pace(gait or ("trot" if random.random() < 0.3 else "walk"))
                    )
                    break
            sits = known.knows("sit") and random.random() < 0.2
            yield from self.hold("sit" if sits else "stand", random.uniform(0.2, 1.5))
