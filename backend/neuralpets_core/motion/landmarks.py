"""Between rigs and the figure: where a rig's landmarks are, and bones made of landmarks."""

import numpy as np

from ..geometry.rotations import yaw
from . import figure
from .bones import Bones
from .orientations import angle_change, angles_from_matrices, trunk_heading
from .rig_measures import Quadruped

_ENDS = (figure.NOSE, figure.TAIL_TIP, *figure.TOES)
_MIDDLE_ANGLES = np.array([[0.0, 0.0, 0.0]] * 3 + [[0.0, 1.0, 0.0]] * 4)


def rig_landmarks(body: Quadruped, motions: np.ndarray) -> np.ndarray:
    """(T, 24, 3) in the world. `motions` (T, B, 4, 4) carry each bone from where it stands in `body`."""
    bones, points = zip(*attachments(body), strict=True)
    world = np.array(points) @ yaw(body.heading).T + body.origin
    carried = motions[:, list(bones)]
    return np.einsum("tpij,pj->tpi", carried[..., :3, :3], world) + carried[..., :3, 3]


def rig_rotations(body: Quadruped, motions: np.ndarray) -> np.ndarray:
    """(T, 7, 3), as `orientations` defines them, from the same `motions`."""
    carriers = [bone for bone, _ in attachments(body)]
    paws = [leg.segments[-1][-1] if leg.paw is None else leg.paw for leg in body.legs]
    bones = [carriers[figure.PELVIS], carriers[figure.CHEST], carriers[figure.HEAD], *paws]
    angles = angles_from_matrices(motions[:, bones, :3, :3] @ yaw(body.heading))
    angles[..., figure.YAW] -= trunk_heading(rig_landmarks(body, motions))[:, None]
    # A paw that folds right back turns more than half a circle from one that is raised.
    return angle_change(angles, _MIDDLE_ANGLES) + _MIDDLE_ANGLES


def attachments(body: Quadruped) -> list[tuple[int, np.ndarray]]:
    """The bone that carries each landmark, and the landmark in body space."""
    bones, legs = body.bones, body.legs
    tops = [leg.segments[0][0] for leg in legs]
    chest, hips = (max(bones.common_ancestor(*pair), 0) for pair in (tops[:2], tops[2:]))
    shoulders, pelvis = body.girdles + np.array([0.0, 0.0, 0.12 * body.height])
    pins = [
        (hips, pelvis),
        (body.spine[len(body.spine) // 2] if body.spine else hips, (pelvis + shoulders) / 2),
    ]
    pins.append((chest, shoulders))
    stub = np.array([0.3 * body.length, 0.0, 0.0])  # stands in for a missing head or tail
    if body.neck and bones.heads[body.neck[-1], 0] > shoulders[0]:
        ends = bones.tips[bones.below(body.neck[-1])]
        pins += [(body.neck[-1], bones.heads[body.neck[-1]]), (body.neck[-1], ends[ends[:, 0].argmax()])]
    else:
        pins += [(chest, shoulders + stub), (chest, shoulders + 2 * stub)]
    if body.tail:
        first, middle, last = body.tail[0], body.tail[len(body.tail) // 2], body.tail[-1]
        halfway = bones.heads[middle] if middle != first else (bones.heads[first] + bones.tips[first]) / 2
        pins += [(first, bones.heads[first]), (middle, halfway), (last, bones.tips[last])]
    else:
        pins += [(hips, pelvis - count * stub) for count in (0.5, 1.0, 1.5)]
    for leg in legs:
        joints = [(run[0], joint) for run, joint in zip(leg.segments, leg.joints, strict=False)]
        last = leg.segments[-1][-1] if leg.paw is None else leg.paw
        if len(joints) == 2:
            joints.append((last, leg.joints[2] + (leg.joints[1] - leg.joints[2]) * 0.3 * (leg.paw is None)))
        toe = min(bones.below(last), key=lambda bone: bones.tips[bone, 2])
        pins += [*joints, (last, leg.toe) if len(bones.skin) else (toe, bones.tips[toe])]
    return pins


def figure_bones(stand: np.ndarray) -> Bones:
    """A standing figure as a rig: a bone at each landmark, and the toes as its paws."""
    tips = stand.copy()
    for landmark in reversed(range(1, len(stand))):
        tips[figure.PARENTS[landmark]] = stand[landmark]
    deforming = ~np.isin(np.arange(len(stand)), _ENDS[:2])
    return Bones(figure.NAMES, figure.PARENTS, stand, tips, deforming)
