"""A captured dataset: its records, and how they are stored. docs/formats.md describes the files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .animal import Pose, Skeleton, Skin, Strands
from .camera import Camera


@dataclass(frozen=True, eq=False)
class View:
    image: Path  # OpenEXR, half RGBA, scene-linear, premultiplied
    camera: Camera
    pose: int  # index into Dataset.poses
    held_out: bool
    samples: int


@dataclass(frozen=True, eq=False)
class Dataset:
    folder: Path
    skeleton: Skeleton
    skin: Skin
    strands: Strands
    poses: tuple[Pose, ...]
    views: tuple[View, ...]
    key_light: np.ndarray  # (3,) unit vector in the world, from the animal towards its main light
