"""Which poses a capture renders."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import cycle, islice, zip_longest

import bpy
import numpy as np

from neuralpets_core.animal import Pose
from neuralpets_core.capture.pose_sampling import ShapeMeasure, farthest_first
from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report

from ..motion.sample_poses import controller_poses
from .generated_poses import PoseGenerator
from .posing import CapturePose, expression_actions

_MIN_DISTANCE = 0.004  # poses whose shapes are nearer than this count as duplicates
_MAX_STRAIN = 1.0  # a strain that only a wrongly mapped rig reaches


def action_poses(actions: Sequence[bpy.types.Action], count: int) -> list[CapturePose]:
    """Every frame, or evenly spaced frames if there are far more than `count`."""
    max_poses = max(600, 3 * count)
    lengths = [int(action.frame_range[1] - action.frame_range[0]) + 1 for action in actions]
    fraction = min(1.0, max_poses / max(sum(lengths), 1))
    return [
        CapturePose(f"{action.name}, frame {frame:.4g}", action.name_full, float(frame))
        for action, length in zip(actions, lengths, strict=True)
        for frame in np.linspace(
            action.frame_range[0], action.frame_range[1], max(round(length * fraction), min(length, 4))
        )
    ]


def _gait_poses(
    rig: bpy.types.Object,
    evaluate: Callable[[CapturePose], Pose],
    measure: ShapeMeasure,
    taken: list[np.ndarray],
    count: int,
) -> list[CapturePose]:
    """Up to `count` distinct poses from the motion controller; none if the rig is no quadruped."""
    try:
        poses = controller_poses(rig)
    except PetError:
        return []
    rest, recipes, shapes = evaluate(CapturePose("rest")).vertices, [], []
    for number, offsets in enumerate(poses, start=1):
        recipe = CapturePose(f"gait pose {number}", offsets=offsets)
        vertices = evaluate(recipe).vertices
        if rest is not None and vertices is not None and measure.strain(rest, vertices) <= _MAX_STRAIN:
            recipes.append(recipe)
            shapes.append(measure.shape(vertices))
    farthest = islice(farthest_first(np.array(shapes), np.array(taken)), count) if recipes else ()
    return [recipes[index] for index, distance in farthest if distance >= _MIN_DISTANCE]


def choose_poses(
    rig: bpy.types.Object,
    candidates: Sequence[CapturePose],
    evaluate: Callable[[CapturePose], Pose],
    measure: ShapeMeasure,
    earlier: Sequence[np.ndarray],
    count: int,
    random: np.random.Generator,
    report: Report,
) -> list[CapturePose]:
    """`count` poses by farthest-point sampling, which also keeps them away from the `earlier` shapes.

    The rest pose is first. Gaits and random poses are added once only duplicate candidates remain.
    """
    usable, shapes = [], []
    candidates = [CapturePose("rest"), *candidates]
    for done, recipe in enumerate(candidates, start=1):
        report(Progress("Choosing poses", done, len(candidates)))
        vertices = evaluate(recipe).vertices
        if vertices is not None and np.isfinite(vertices).all():
            usable.append(recipe)
            shapes.append(measure.shape(vertices))
    chosen: list[CapturePose] = []
    taken = list(earlier)
    for index, distance in farthest_first(np.array(shapes), np.array(earlier)):
        if len(chosen) == count or distance < _MIN_DISTANCE:
            break
        chosen.append(usable[index])
        taken.append(shapes[index])
    if len(chosen) < count:
        report(Progress("Trying gaits"))
        # Half of the missing poses are random, because those also move ears, jaws and toes.
        chosen += _gait_poses(rig, evaluate, measure, taken, (count - len(chosen) + 1) // 2)
    if len(chosen) < count:
        generator, bases = PoseGenerator(rig, evaluate, measure, report), chosen[:] or usable
        missing = count - len(chosen)
        for index in range(missing):
            chosen.append(generator.vary(bases[index % len(bases)], random))
            report(Progress("Generating poses", index + 1, missing))
    return _with_expressions(rig, chosen)


def _with_expressions(rig: bpy.types.Object, recipes: list[CapturePose]) -> list[CapturePose]:
    """Every second pose gets one. A blink changes the shape too little to be chosen for it."""
    peaks = [[(action, frame) for frame in frames] for action, frames in expression_actions(rig).items()]
    expressions = [each for group in zip_longest(*peaks) for each in group if each]
    for index, (action, frame) in zip(range(1, len(recipes), 2), cycle(expressions)):
        label = f"{recipes[index].label}, with {action.name}, frame {frame:.4g}"
        recipes[index] = replace(recipes[index], label=label, expression=(action.name_full, frame))
    return recipes
