"""Plays a trained controller a step at a time."""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry.rotations import clamp
from . import features
from .drive import PAST, Drive, Wish
from .figure import LANDMARKS, ROTATIONS, TOES, placed
from .model import MotionModel
from .orientations import estimate_rotations
from .species import SPECIES

_SETTLING_STEPS = 20
_MAX_ADVANCE = 0.35
_FORCED_ADVANCE = 0.06
_CATMULL_ROM = 0.5 * np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]])


@dataclass(frozen=True, eq=False)
class FigureFrame:
    """The animal at one moment, in leg lengths. It starts at the origin, facing +X."""

    root: np.ndarray  # (3,): x, y and heading, on the floor under the middle of the body
    pose: np.ndarray  # (24, 3), seen from the root
    phases: np.ndarray  # (4,) cycles since the start; see `features`
    rotations: np.ndarray  # (7, 3); see `orientations`

    @property
    def points(self) -> np.ndarray:
        return placed(self.pose, self.root)

    @property
    def planted(self) -> np.ndarray:
        return self.phases % 1.0 >= 0.5


class Controller:
    """Each `step` takes a wish and gives the frame 1 / RATE seconds later."""

    def __init__(self, model: MotionModel, seed: int = 0, species: str = "dog") -> None:
        self.model, self.species = model, species
        self.drive = Drive(
            model.repertoire.flight_steps, seed, model.repertoire.run_up, SPECIES[species].wag_rate
        )
        self._species_code = features.species_code(species, model.repertoire.species)
        self._pose = model.first_pose
        self._homes = model.stand[TOES, :2]
        self.frame = FigureFrame(
            np.zeros(3), model.stand, np.full(4, features.STANDING_PHASE), np.zeros((ROTATIONS, 3))
        )
        for _ in range(_SETTLING_STEPS):
            self.step(Wish())

    def step(self, wish: Wish) -> FigureFrame:
        timeline = self.drive.step(self._within_repertoire(wish))
        control, step = features.controls(timeline, self._species_code), features.root_step(timeline[PAST])
        last = self.frame
        advance = self.model.phase_advance(features.phase_input(self._pose, last.phases, control))
        # Whatever the phase network says, a foot that the body has left behind has to step.
        strayed = np.hypot(*(self._pose[TOES, :2] - self._homes).T) > self.model.repertoire.foot_range
        strayed &= control[features.MOVE] > 0.5
        advance = np.minimum(np.maximum(advance, strayed * _FORCED_ADVANCE), _MAX_ADVANCE)
        phases = last.phases + advance
        change = self.model.pose_change(
            features.gating_input(phases, control),
            features.expert_input(self._pose, phases, advance, control),
        )
        swinging = features.swing_share(phases, advance)
        pose = features.carried(self._pose, step, swinging) + change * features.mobility(
            swinging, control, len(change)
        )
        least, most = self.model.arrays["bounds"]
        self._pose = pose = np.minimum(np.maximum(pose, least), most)  # so that no input makes it diverge
        rotations = pose[LANDMARKS:] if len(pose) > LANDMARKS else estimate_rotations(pose, self.model.stand)
        (x, y, heading), (ahead, left, turn) = last.root.tolist(), step.tolist()
        cos, sin = math.cos(heading), math.sin(heading)
        root = np.array([x + cos * ahead - sin * left, y + sin * ahead + cos * left, heading + turn])
        self.frame = FigureFrame(root, pose[:LANDMARKS], phases, rotations)
        return self.frame

    def _within_repertoire(self, wish: Wish) -> Wish:
        """What the clips never showed is not tried."""
        known = self.model.repertoire
        fastest = known.fastest_jump if self.drive.jumping else 1.15 * known.gait_speed("run", self.species)
        posture = wish.posture if wish.posture == "stand" or known.knows(wish.posture) else "stand"
        speed, jump = clamp(wish.speed, -known.reverse_speed, fastest), wish.jump and known.knows("jump")
        return Wish(speed, wish.turn, posture, jump, wish.look, calm=wish.calm)


def spline_weights(share: float) -> np.ndarray:
    """Catmull-Rom weights on four samples, `share` of the way from the second to the third."""
    return _CATMULL_ROM @ share ** np.arange(4)


def in_between(frames: list[FigureFrame], share: float) -> FigureFrame:
    """The frame `share` of the way from the second of four to the third."""
    weights = spline_weights(share)
    root, pose, rotations = (
        np.einsum("f,f...->...", weights, np.array(each))
        for each in zip(*((frame.root, frame.pose, frame.rotations) for frame in frames), strict=True)
    )
    phases = frames[1].phases + share * (frames[2].phases - frames[1].phases)
    return FigureFrame(root, pose, phases, rotations)
