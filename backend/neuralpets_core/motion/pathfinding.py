"""Finds a way across uneven ground and round obstacles, with A* on a grid that is probed as it is needed."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..errors import PetError
from .ground import Ground

_MAX_CELLS = 80_000
_NEIGHBOURS = [step for step in product((-1, 0, 1), repeat=2) if any(step)]
_Cell = tuple[int, int, int]  # the third is the storey, which tells a bridge from the ground under it


@dataclass(frozen=True)
class NavigationAgent:
    """The room that an animal needs, in scene units."""

    ground: Ground
    height: float  # of its hips
    half_width: float
    length: float

    @property
    def cell(self) -> float:
        return 0.4 * self.height

    def footing(self, x: float, y: float, level: float) -> float | str:
        """The ground's height at a point one cell on from ground at `level`, or what is in the way."""
        step, radius = 0.35 * self.height, max(1.2 * self.half_width, 0.4 * self.height)
        floor = self.ground.height(x, y, level + self.height)
        standing = level if floor is None or abs(floor - level) > step else floor
        for rise in (step + radius, max(1.2 * self.height, step + radius)):
            if name := self.ground.obstacle(x, y, standing + rise, radius):
                return f'"{name}" is in the way'
        if floor is None:
            return "there is no ground"
        return floor if abs(floor - level) <= step else "the ground is too steep"

    def is_tight(self, x: float, y: float, level: float) -> bool:
        """Whether the head or tail could brush something here."""
        radius = max(0.8 * self.length, 2 * self.half_width)
        return self.ground.obstacle(x, y, level + 0.5 * self.height + radius, radius) is not None

    def stride(self, start: np.ndarray, end: np.ndarray, roomy: bool = False) -> float | str:
        """Walk straight from `start` (x, y, level) to `end`; the level there, or what stopped the walk."""
        level = float(start[2])
        count = int(math.dist(start[:2], end[:2]) / self.cell) + 1
        for x, y in np.linspace(start[:2], end[:2], count + 1)[1:].tolist():
            found = self.footing(x, y, level)
            if isinstance(found, str):
                return found
            if roomy and self.is_tight(x, y, found):
                return "there is little room"
            level = found
        return level


def find_route(
    walker: NavigationAgent, start: np.ndarray, goal: np.ndarray, within: float = 0.0
) -> np.ndarray:
    """(N, 3) corners from `start` (x, y, level) to `goal` (x, y), or to `within` that distance of it."""
    distance = math.dist(start[:2], goal[:2])
    if distance <= within:
        return start[None]
    if distance > 5_000 * walker.height:
        raise _unreachable(goal, "it is thousands of body lengths away")
    end = goal[:2] + (start[:2] - goal[:2]) * within / distance
    if not isinstance(level := walker.stride(start, end, roomy=True), str):
        return np.array([start, (*end, level)])
    corners = np.array(_search(walker, start, goal[:2], within))
    kept = [0]
    tight = [walker.is_tight(*corner) for corner in corners]
    for index in range(2, len(corners)):  # string pulling, which keeps the clearance
        level = walker.stride(
            corners[kept[-1]], corners[index], roomy=not all(tight[kept[-1] + 1 : index + 1])
        )
        if isinstance(level, str) or abs(level - corners[index, 2]) > walker.height:
            kept.append(index - 1)
    return corners[[*kept, len(corners) - 1]]


def _search(
    walker: NavigationAgent, start: np.ndarray, goal: np.ndarray, within: float
) -> list[tuple[float, ...]]:
    cell, (goal_x, goal_y) = walker.cell, goal.tolist()
    bounds = np.array([start[:2], goal, *np.reshape(walker.ground.bounds or (), (-1, 2))])
    margin = 2 * walker.length + 4 * walker.height
    (west, south), (east, north) = bounds.min(axis=0) - margin, bounds.max(axis=0) + margin
    first: _Cell = (0, 0, 0)
    places = {first: tuple(start.tolist())}
    costs, came_from, done = {first: 0.0}, dict[_Cell, _Cell](), set[_Cell]()
    probed: dict[_Cell, tuple[float, bool] | str] = {}
    queue, nearest = [(0.0, first)], (math.inf, "nothing leads there")

    def onward(here: _Cell) -> Iterator[tuple[_Cell, tuple[float, float, float], bool]]:
        nonlocal nearest
        level = places[here][2]
        for east_step, north_step in _NEIGHBOURS:
            column, row = here[0] + east_step, here[1] + north_step
            x, y = places[first][0] + column * cell, places[first][1] + row * cell
            key = column, row, round(level / (0.1 * walker.height))
            if key not in probed and west < x < east and south < y < north:
                found = walker.footing(x, y, level)
                probed[key] = found if isinstance(found, str) else (found, walker.is_tight(x, y, found))
            if isinstance(result := probed.get(key), str):
                nearest = min(nearest, (math.hypot(x - goal_x, y - goal_y), result))
            elif result:
                storey = round((result[0] - places[first][2]) / (1.5 * walker.height))
                yield (column, row, storey), (x, y, result[0]), result[1]

    while queue and len(done) < _MAX_CELLS:
        here = heapq.heappop(queue)[1]
        if here in done:
            continue
        done.add(here)
        gap = math.dist(places[here][:2], goal)
        last = walker.stride(np.array(places[here]), goal) if gap < 1.5 * cell else ""
        if gap <= within or not isinstance(last, str):
            trail = [places[here]] if isinstance(last, str) else [(goal_x, goal_y, last), places[here]]
            while here in came_from:
                here = came_from[here]
                trail.append(places[here])
            return trail[::-1]
        for there, place, tight in onward(here):
            cost = costs[here] + math.dist(places[here], place) * (2.5 if tight else 1.0)
            if cost < costs.get(there, math.inf) and there not in done:
                costs[there], came_from[there], places[there] = cost, here, place
                heapq.heappush(queue, (cost + 1.2 * math.dist(place[:2], goal), there))
    raise _unreachable(goal, nearest[1])


def _unreachable(goal: np.ndarray, reason: str) -> PetError:
    return PetError(
        f"The animal cannot reach ({goal[0]:.4g}, {goal[1]:.4g}): {reason}. Choose another goal, clear a way "
        "to it, or have the scene ignored."
    )
