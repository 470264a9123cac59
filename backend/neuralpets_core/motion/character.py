"""An animal in a scene: the controller and the retargeter, run together against the clock."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..geometry.rotations import clamp
from . import figure
from .controller import Controller, FigureFrame, in_between
from .drive import Wish
from .figure import RATE
from .ground import Ground
from .model import MotionModel
from .pathfinding import NavigationAgent
from .retarget import Retargeter, RigPose
from .rig_measures import Quadruped

_TALLEST_METRES = 2.0


class Animal:
    """`speed` and `size` may be changed at any time. `real_height` is that of the hips, in metres."""

    def __init__(
        self,
        body: Quadruped,
        model: MotionModel,
        ground: Ground | None = None,
        real_height: float | None = None,
        seed: int = 0,
    ) -> None:
        self.body, self.model = body, model
        self.controller = Controller(model, seed)
        self.retargeter = Retargeter(body, model.stand, ground)
        self.speed = self.size = 1.0
        self.place = np.array([*body.origin[:2], body.heading])  # x, y, heading, after the latest step
        self.clock = 0.0  # scene seconds, after the latest step
        self._native_height = model.repertoire.leg_metres * float(figure.girdles(model.stand)[:, 2].mean())
        self._real_height = real_height or self._native_height
        self._shown_size = 1.0
        self._now = 0.0
        self._steps: deque[tuple[float, FigureFrame, float]] = deque(
            maxlen=4
        )  # time, frame in the scene, size
        self._record()

    @property
    def unit(self) -> float:
        """Scene units per leg length."""
        return self.retargeter.unit * self.size

    @property
    def tempo(self) -> float:
        """Controller seconds per scene second. Big animals move slowly: time goes with the root of size."""
        return self.speed * math.sqrt(self._native_height / (self._real_height * self._shown_size))

    @property
    def walker(self) -> NavigationAgent:
        body, size = self.body, self.size
        return NavigationAgent(
            self.retargeter.ground, body.height * size, body.half_width * size, body.length * size
        )

    @property
    def whereabouts(self) -> np.ndarray:
        """x, y and the height of the ground there."""
        x, y, level = *self.place[:2], self.retargeter.level
        floor = self.retargeter.ground.height(x, y, level + self.body.height * self.size)
        return np.array([x, y, level if floor is None else floor])

    def step(self, wish: Wish) -> None:
        """One step of the controller, however long that is in the scene."""
        before = self.controller.frame.root
        after = self.controller.step(wish).root
        growth = self.size / self._shown_size
        self._shown_size *= growth if self.clock == 0 else clamp(growth, 0.96, 1.04)
        moved = figure.seen_from(after[None] * (1, 1, 0), before) * self.retargeter.unit * self._shown_size
        self.place = np.append(figure.placed(moved, self.place)[0, :2], self.place[2] + after[2] - before[2])
        if self.clock == 0:
            self._steps[0] = (*self._steps[0][:2], self._shown_size)
        self.clock += 1 / (RATE * self.tempo)
        self._record()

    def _record(self) -> None:
        frame = self.controller.frame
        self._steps.append(
            (self.clock, FigureFrame(self.place, frame.pose, frame.phases, frame.rotations), self._shown_size)
        )

    def advance(self, seconds: float, wishes: Iterator[Wish]) -> RigPose | None:
        """The pose `seconds` on, drawing a wish for each step that takes. None once the wishes run out."""
        self._now += seconds
        while len(self._steps) < 3 or self._steps[-2][0] < self._now:
            wish = next(wishes, None)
            if wish is None:
                return None
            self.step(wish)
        (start, _, size), (end, _, next_size) = self._steps[-3], self._steps[-2]
        share = (self._now - start) / (end - start)
        frames = [frame for _, frame, _ in self._steps]
        frame = in_between([frames[0], *frames[-3:]], share)
        return self.retargeter.pose(
            frame, frame.root, seconds * self.tempo, size + share * (next_size - size)
        )


def believable_height(metres: float) -> float | None:
    """A rig's hip height, unless it is so far from any pet's that the scene's units cannot be metres."""
    return clamp(metres, 0.15, 1.3) if 0.04 < metres < _TALLEST_METRES else None
