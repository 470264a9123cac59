"""Which poses a capture renders."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from neuralpets_core.animal import Pose
from neuralpets_core.capture.pose_sampling import ShapeMeasure, farthest_first
from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report

from ..motion.sample_poses import controller_poses
from .generated_poses import PoseGenerator
from .posing import CapturePose

_ALIKE = 0.004  # poses whose shapes are nearer than this teach the same
_TORN = 1.0  # a strain that only a wrongly mapped rig reaches


def action_stances(actions: Sequence[Any], wanted: int) -> list[CapturePose]:
    """Every frame, or even shares of the actions when that is far more than `wanted` poses need."""
    most = max(600, 3 * wanted)
    lengths = [int(action.frame_range[1] - action.frame_range[0]) + 1 for action in actions]
    share = min(1.0, most / max(sum(lengths), 1))
    return [
        CapturePose(f"{action.name}, frame {frame:.4g}", action.name_full, float(frame))
        for action, length in zip(actions, lengths, strict=True)
        for frame in np.linspace(
            action.frame_range[0], action.frame_range[1], max(round(length * share), min(length, 4))
        )
    ]


def _gait_stances(
    rig: Any,
    pose_of: Callable[[CapturePose], Pose],
    measure: ShapeMeasure,
    taken: list[np.ndarray],
    count: int,
) -> list[CapturePose]:
    """Up to `count` unlike poses from the motion controller; none if the rig is no quadruped."""
    try:
        poses = controller_poses(rig)
    except PetError:
        return []
    rest, stances, shapes = pose_of(CapturePose("rest")).vertices, [], []
    for number, offsets in enumerate(poses, start=1):
        stance = CapturePose(f"gait pose {number}", offsets=offsets)
        vertices = pose_of(stance).vertices
        if rest is not None and vertices is not None and measure.strain(rest, vertices) <= _TORN:
            stances.append(stance)
            shapes.append(measure.shape(vertices))
    unlike = islice(farthest_first(np.array(shapes), np.array(taken)), count) if stances else ()
    return [stances[index] for index, gap in unlike if gap >= _ALIKE]


def choose_stances(
    rig: Any,
    candidates: Sequence[CapturePose],
    pose_of: Callable[[CapturePose], Pose],
    measure: ShapeMeasure,
    earlier: Sequence[np.ndarray],
    count: int,
    random: np.random.Generator,
    report: Report,
) -> list[CapturePose]:
    """`count` stances, each as unlike those before it, and the `earlier` shapes, as can be found.

    The rest pose leads. Gaits and random poses follow once the candidates have nothing new to show.
    """
    usable, shapes = [], []
    candidates = [CapturePose("rest"), *candidates]
    for done, stance in enumerate(candidates, start=1):
        report(Progress("Choosing poses", done, len(candidates)))
        vertices = pose_of(stance).vertices
        if vertices is not None and np.isfinite(vertices).all():
            usable.append(stance)
            shapes.append(measure.shape(vertices))
    chosen: list[CapturePose] = []
    taken = list(earlier)
    for index, gap in farthest_first(np.array(shapes), np.array(earlier)):
        if len(chosen) == count or gap < _ALIKE:
            break
        chosen.append(usable[index])
        taken.append(shapes[index])
    if len(chosen) < count:
        report(Progress("Trying gaits"))
        # Half of what is lacking is left to random poses, which also move ears, jaws and toes.
        chosen += _gait_stances(rig, pose_of, measure, taken, (count - len(chosen) + 1) // 2)
    if len(chosen) < count:
        generator, bases = PoseGenerator(rig, pose_of, measure, report), chosen[:] or usable
        lacking = count - len(chosen)
        for index in range(lacking):
            chosen.append(generator.vary(bases[index % len(bases)], random))
            report(Progress("Generating poses", index + 1, lacking))
    return chosen
