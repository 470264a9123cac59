"""A BVH take as frames of the figure, which the add-on can carry onto any rig."""

from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.bvh import read_bvh
from neuralpets_core.motion import figure
from neuralpets_core.motion.clip_player import ClipPlayer
from neuralpets_core.motion.figure import TOES

from .labels import find_contacts, local_phase, root_path
from .sources import resampled
from .takes import take_figures


def read_performance(path: Path, up: str | None = None) -> ClipPlayer:
    take = read_bvh(path)
    found = take_figures({path: take}, up, {})[path]
    stand, leg = found.stand, figure.leg_length(found.stand)
    points = resampled(found.points / leg, take.frame_seconds)
    if len(points) < 4:
        raise PetError(f"{path} is too short to put on a rig. Give a take of a fifth of a second or more.")
    stand = figure.seen_from(stand / leg, root_path(np.stack([stand / leg] * 2))[0])
    stand = (stand + figure.mirrored(stand)) / 2
    stand[:, 2] -= stand[TOES, 2].mean()
    points[..., 2] -= np.percentile(points[:, TOES, 2].min(axis=1), 15)
    roots, planted = root_path(points), find_contacts(points, stand[TOES, 2])
    phases = np.column_stack([local_phase(foot) for foot in planted.T])
    return ClipPlayer(stand, roots, figure.seen_from(points, roots), phases)
