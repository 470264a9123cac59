"""Recorded motion of the figure, played on a rig in the controller's place."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..formats.archives import save_arrays
from . import figure
from .controller import FigureFrame, in_between
from .figure import RATE
from .orientations import estimate_rotations
from .retarget import Retargeter, RigPose
from .rig_measures import Quadruped


@dataclass(frozen=True, eq=False)
class ClipPlayer:
    """The fields of a `FigureFrame` for each step at RATE."""

    stand: np.ndarray
    roots: np.ndarray
    poses: np.ndarray
    phases: np.ndarray

    def save(self, path: Path) -> None:
        """For handing to the add-on; it is no stored format."""
        save_arrays(path, **vars(self))

    @classmethod
    def load(cls, path: Path | str) -> "ClipPlayer":
        with np.load(path) as arrays:
            return cls(**arrays)

    def on(self, body: Quadruped, fps: float) -> Iterator[RigPose]:
        """A pose a frame, from where the rig stands and on a level floor."""
        retargeter, start = Retargeter(body, self.stand), np.array([*body.origin[:2], body.heading])
        travel = figure.seen_from(self.roots * (1, 1, 0), self.roots[0]) * retargeter.unit
        places = figure.placed(travel, start)
        places[:, 2] = self.roots[:, 2] - self.roots[0, 2] + start[2]
        frames = list(
            map(FigureFrame, places, self.poses, self.phases, estimate_rotations(self.poses, self.stand))
        )
        frames = [frames[0], *frames, frames[-1]]
        for step in np.arange(0, len(places) - 1, RATE / fps).tolist():
            frame = in_between(frames[int(step) : int(step) + 4], step % 1)
            yield retargeter.pose(frame, frame.root, 1 / fps)
