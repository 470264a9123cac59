"""Learning the shape space from our own animals, and extending it with fitted ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neuralpets_core.body.joints import bones, landmark_anchors
from neuralpets_core.body.proportions import BodyProportions
from neuralpets_core.motion.figure import Clip
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.skeleton import Hierarchy

from .clip_poses import clip_joint_angles
from .joint_limits import angle_spreads
from .loft import loft
from .model import ANY_FAMILY, BodyModel, ShapePrior, SkinnedPoints, body_size
from .skinning import skin_weights
from .species import FAMILIES
from .topology import mesh_topology, unwrap
from .variation import random_traits, varied

_VARIANCE_FLOOR = 0.03  # the fraction of the variance over all animals that is added to each family's


def body_points(animal: BodyProportions) -> tuple[np.ndarray, float]:
    """The rows of `BodyModel.points` for one animal, and the length of their unit in metres."""
    vertices, skeleton = loft(animal)[mesh_topology().kept], bones(animal)
    inner = (
        [b.head for b in skeleton]
        + [b.tip for b in skeleton]
        + [p for _, p in landmark_anchors(animal).values()]
    )
    middle, metres = (animal.spine[0, 1] + animal.spine[-1, 1]) / 2, body_size(vertices)
    return (np.vstack([vertices, inner]) - (0, middle, 0)) / metres, metres


def learn_body(
    clips: Sequence[Clip],
    variants: int = 14,
    components: int = 44,
    seed: int = 0,
    report: Report = ignore_progress,
) -> BodyModel:
    """Principal components of each species and of `variants` random relatives of it."""
    random, topology = np.random.default_rng(seed), mesh_topology()
    species = [(family, animal) for family, members in FAMILIES.items() for animal in members.values()]
    sculpted = []
    for done, (_, animal) in enumerate(species, 1):
        sculpted += [
            body_points(animal),
            *(body_points(varied(animal, **random_traits(random))) for _ in range(variants)),
        ]
        report(Progress("Sculpting animals", done, len(species)))
    samples = np.array([points.ravel() for points, _ in sculpted])
    metres = np.array([size for _, size in sculpted])[:: variants + 1]
    mean = samples.mean(axis=0)
    left, singular_values, right = np.linalg.svd(samples - mean, full_matrices=False)
    basis = right[:components].T * singular_values[:components] / np.sqrt(len(samples))
    shapes = (left[:, :components] * np.sqrt(len(samples))).reshape(len(species), variants + 1, components)
    within = np.cov((shapes - shapes[:, :1]).reshape(-1, components).T) + _VARIANCE_FLOOR * np.eye(components)
    families = {ANY_FAMILY: ShapePrior(np.zeros(components), np.eye(components), float(np.median(metres)))}
    for name in FAMILIES:
        members = np.array([family == name for family, _ in species])
        between = np.cov(shapes[members, 0].T, bias=True)
        families[name] = ShapePrior(shapes[members, 0].mean(axis=0), between + within, metres[members][0])
    for number, name in enumerate(name for members in FAMILIES.values() for name in members):
        families.setdefault(name, ShapePrior(shapes[number, 0], within, metres[number]))

    model = species[0][1]
    skeleton = bones(model)
    names = tuple(bone.name for bone in skeleton)
    anchor_bones = [*names, *names, *(bone for bone, _ in landmark_anchors(model).values())]
    weights = np.vstack(
        [skin_weights(model), np.eye(len(names))[[names.index(name) for name in anchor_bones]]]
    )
    angles = clip_joint_angles(clips, names)
    return BodyModel(
        Hierarchy(names, tuple(names.index(bone.parent) if bone.parent else -1 for bone in skeleton)),
        SkinnedPoints(mean.reshape(-1, 3), basis.reshape(-1, 3, components), weights),
        np.searchsorted(topology.kept, topology.polygons),
        unwrap(loft(model)),
        np.searchsorted(topology.kept, topology.mirror[topology.kept]),
        families,
        np.median(angles, axis=0),
        np.cov(angles.T) + np.diag(angle_spreads(names) ** 2),
    )


def extended(body: BodyModel, points: np.ndarray, name: str, metres: float) -> BodyModel:
    """A model that also spans an animal with these `BodyModel.points`, and has a family `name` around it."""
    flat, wanted = body.points.basis.reshape(points.size, -1), (points - body.points.rest).ravel()
    shape = np.linalg.solve(flat.T @ flat + 1e-3 * np.eye(flat.shape[1]), flat.T @ wanted)
    basis = np.dstack([body.points.basis, (wanted - flat @ shape).reshape(-1, 3)])

    def widened(family: ShapePrior, variance: float) -> ShapePrior:
        covariance = np.pad(family.covariance, (0, 1))
        covariance[-1, -1] = variance
        return ShapePrior(np.append(family.mean, 0), covariance, family.metres)

    families = {
        key: widened(family, 0.25 if key == ANY_FAMILY else 0.01) for key, family in body.families.items()
    }
    families[name] = ShapePrior(np.append(shape, 1), 0.25 * np.eye(len(shape) + 1), metres)
    return replace(body, points=replace(body.points, basis=basis), families=families)
