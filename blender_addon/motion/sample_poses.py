"""Poses from the built-in controller, for capturing a rig that has few actions of its own."""

import bpy
import numpy as np

from neuralpets_core.motion.character import Animal
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.figure import RATE
from neuralpets_core.motion.model import load_model

from .channels import channel_solver
from .controls import find_controls
from .rig import read_body

_STEPS_BETWEEN_POSES = 4


def controller_poses(rig: bpy.types.Object, seed: int = 0) -> list[dict[str, np.ndarray]]:
    """The `matrix_basis` of each control, on the spot, through every gait, turn and action.

    Raises a PetError if the rig is no quadruped.
    """
    body = read_body(rig)
    animal, poses = Animal(body, load_model(), seed=seed), []
    walk, trot, run = map(animal.pace, ("walk", "trot", "run"))
    tour = [Wish(walk, 1.5), Wish(trot, -1.5), Wish(run), Wish(run, 0.6), Wish(trot), Wish(trot, jump=True)]
    tour += [Wish(look=0.9), Wish(posture="sit", look=-0.9), Wish(posture="rest"), Wish()]
    wishes = (wish for wish in tour for _ in range(4 * RATE // 3))
    with channel_solver(rig, find_controls(rig, body)) as solver:
        while posed := animal.advance(_STEPS_BETWEEN_POSES / RATE, wishes):
            poses.append({name: np.array(basis) for name, basis in solver.solve(posed.on_the_spot()).items()})
    return poses
