"""An animal in a scene: the controller and the retargeter, run together against the clock."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import PetError
from ..geometry.rotations import clamp
from . import figure
from .controller import Controller, FigureFrame, in_between, spline_weights
from .drive import Wish
from .figure import RATE
from .ground import Ground
from .life import USUAL_ENERGY, Life
from .model import MotionModel
from .overlay import Overlay, mix_overlays
from .pathfinding import NavigationAgent
from .retarget import Retargeter, RigPose
from .rig_measures import Quadruped
from .species import SPECIES, guess_species

_TALLEST_METRES = 2.0


class _Step(NamedTuple):
    time: float
    frame: FigureFrame  # with its root in the scene
    size: float
    overlay: Overlay


class Animal:
    """`speed`, `size`, `energy` and `crouch` may be changed at any time.

    `real_height` is that of the hips, in metres. With no `species`, the rig's proportions choose one.
    """

    def __init__(
        self,
        body: Quadruped,
        model: MotionModel,
        ground: Ground | None = None,
        real_height: float | None = None,
        seed: int = 0,
        species: str | None = None,
    ) -> None:
        self.body, self.model = body, model
        self.species = species or guess_species(body)
        if self.species not in SPECIES:
            raise PetError(f'There is no species "{self.species}". Choose from {", ".join(SPECIES)}.')
        self.controller = Controller(model, seed, self.species)
        self.energy, self.crouch = USUAL_ENERGY, 0.0  # from 0 to 1
        self._life = Life(SPECIES[self.species], model.stand, seed)
        self._carried_until = -1.0
        self.retargeter = Retargeter(body, model.stand, ground)
        self.speed = self.size = 1.0
        self.place = np.array([*body.origin[:2], body.heading])  # x, y, heading, after the latest step
        self.clock = 0.0  # scene seconds, after the latest step
        self._native_height = model.repertoire.leg_metres * float(figure.girdles(model.stand)[:, 2].mean())
        self._real_height = real_height or self._native_height
        self._shown_size = 1.0
        self._now = 0.0
        self._steps: deque[_Step] = deque(maxlen=4)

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

    def pace(self, gait: str) -> float:
        """In leg lengths a second. Energy changes it too little to make it another gait."""
        change = 0.0 if gait == "canter" else 0.2 * (self.energy - USUAL_ENERGY)
        return self.model.repertoire.gait_speed(gait, self.species) * (1 + change)

    def carry_to(self, place: np.ndarray) -> None:
        """Move it without a step, while one of the rig's own actions is shown in its place."""
        self.place, self._carried_until = place, self.clock + 2 / (RATE * self.tempo)

    def step(self, wish: Wish) -> None:
        """One step of the controller, however long that is in the scene."""
        if not self._steps:
            self._shown_size = self.size
            self._record(self._life.begin(self.controller.frame, self.energy, self.crouch))
        before, frame = self.controller.frame.root, self.controller.step(wish)
        self._shown_size *= clamp(self.size / self._shown_size, 0.96, 1.04)
        (x, y, heading), (east, north, turn) = self.place.tolist(), (frame.root - before).tolist()
        scale, angle = self.retargeter.unit * self._shown_size, heading - before[2]
        cos, sin = scale * math.cos(angle), scale * math.sin(angle)
        self.place = np.array([x + cos * east - sin * north, y + sin * east + cos * north, heading + turn])
        self.clock += 1 / (RATE * self.tempo)
        self._record(self._life.step(wish, frame, self.controller.drive.speed, self.energy, self.crouch))

    def _record(self, overlay: Overlay) -> None:
        self._steps.append(
            _Step(self.clock, replace(self.controller.frame, root=self.place), self._shown_size, overlay)
        )

    def advance(self, seconds: float, wishes: Iterator[Wish]) -> RigPose | None:
        """The pose `seconds` on, drawing a wish for each step that takes. None once the wishes run out."""
        self._now += seconds
        while len(self._steps) < 3 or self._steps[-2].time < self._now:
            wish = next(wishes, None)
            if wish is None:
                return None
            self.step(wish)
        _, start, end, _ = steps = [self._steps[0], *list(self._steps)[-3:]]
        share = (self._now - start.time) / (end.time - start.time)
        frame = in_between([step.frame for step in steps], share)
        overlay = mix_overlays([step.overlay for step in steps], spline_weights(share))
        if self._now <= self._carried_until:
            self.retargeter.release_feet()
        size = start.size + share * (end.size - start.size)
        return self.retargeter.pose(frame, frame.root, seconds * self.tempo, size, overlay)


def believable_height(metres: float) -> float | None:
    """A rig's hip height, unless it is so far from any pet's that the scene's units cannot be metres."""
    return clamp(metres, 0.15, 1.3) if 0.04 < metres < _TALLEST_METRES else None
