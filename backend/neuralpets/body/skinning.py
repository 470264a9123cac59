"""Skin weights for the lofted mesh."""

import numpy as np

from neuralpets_core.body.joints import FRONT_BONES, HIND_BONES, NECK_BONES, SPINE_BONES, TAIL_BONES, bones
from neuralpets_core.body.proportions import BodyProportions
from neuralpets_core.body.sdf import RoundCone, body_cones

from .loft import loft
from .polygons import neighbour_means
from .topology import TAIL_RINGS, mesh_topology

_AXIAL = {
    "trunk": SPINE_BONES,
    "neck": ("Chest", *NECK_BONES),
    "tail": TAIL_BONES,
    "head": ("Head",),
    "jaw": ("Jaw",),
}
_LIMBS = {"front": FRONT_BONES, "hind": HIND_BONES}
_TRUNK_BLUR, _BLUR = 14, 3


def skin_weights(animal: BodyProportions) -> np.ndarray:
    """(V, J). Each vertex goes to the nearest bone of the cone that it lies on; then weights are smoothed."""
    topology, skeleton, cones, vertices = mesh_topology(), bones(animal), body_cones(animal), loft(animal)
    names, folded = [bone.name for bone in skeleton], vertices.copy()
    folded[:, 0] = np.abs(vertices[:, 0])
    to_bones = np.array([RoundCone(bone.head, bone.tip, (0, 0), 0).distance(vertices) for bone in skeleton])
    owners = np.zeros(len(vertices), int)

    def assign(rows: np.ndarray, parts: tuple[str, ...]) -> None:
        own = [cone for cone in cones if cone.part in parts]
        nearest = np.argmin([cone.distance(folded[rows]) for cone in own], axis=0)
        for number, cone in enumerate(own):
            choices = np.array(
                [names.index(n) for n in _AXIAL.get(cone.part, (f"{cone.part}.L", f"{cone.part}.R"))]
            )
            chosen = rows[nearest == number]
            owners[chosen] = choices[to_bones[choices][:, chosen].argmin(axis=0)]

    main = topology.tubes["main"].rings
    assign(main[TAIL_RINGS + 1 :].ravel(), ("trunk", "neck", "head", "jaw", "Shoulder", "UpperArm", "Thigh"))
    assign(main[: TAIL_RINGS + 1].ravel(), ("tail",))
    for name, tube in list(topology.tubes.items())[1:]:
        if name.startswith("ear"):
            owners[tube.rings[1:]] = names.index(name.title())
        else:
            assign(tube.rings[1:].ravel(), ("trunk", *_LIMBS[name[:-2]]))
    means, weights = neighbour_means(topology.polygons, len(vertices)), np.eye(len(names))[owners]
    soft = np.isin(
        owners, [i for i, n in enumerate(names) if n.startswith((*SPINE_BONES, "Neck", "Sho", "Upp", "Thi"))]
    )
    for step in range(_TRUNK_BLUR):
        weights += (0.7 * (soft | (step < _BLUR)))[:, None] * (means @ weights - weights)
    twins = [
        names.index(name[:-1] + {"L": "R", "R": "L"}[name[-1]] if "." in name else name) for name in names
    ]
    weights = (weights + weights[topology.mirror][:, twins])[topology.kept]
    weights = (weights - np.sort(weights, axis=1)[:, -7:-6]).clip(0)  # six bones at most, with no step
    return weights / weights.sum(axis=1, keepdims=True)
