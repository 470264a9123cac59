"""A user's own SMAL model (Zuffi et al. 2017), converted to a `BodyModel`."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from neuralpets_core.body.landmarks import LANDMARKS, TAIL_LANDMARKS
from neuralpets_core.formats.archives import checked, require
from neuralpets_core.skeleton import Hierarchy

from ..io.safe_pickle import as_array, read_pickle
from .joint_limits import angle_spreads
from .model import ANY_FAMILY, BodyModel, ShapePrior, SkinnedPoints, body_size, concatenate_points

_COMPONENTS = 20  # as in SMALR
_FRONT, _HIND = ("UpperArm", "Forearm", "FrontFoot", "FrontToe"), ("Thigh", "Shin", "HindFoot", "HindToe")
_BONES = (
    *("Hips", *(f"Spine{n}" for n in range(1, 6)), "Chest", *_FRONT, *_FRONT, "Neck1", "Head"),
    *(*_HIND, *_HIND, *(f"Tail{n}" for n in range(1, 8)), "Jaw"),
)
_FAMILIES = ("cat", "dog", "horse", "cattle", "hippo")  # the order of SMAL's clusters
_ON_THE_SKIN = ("nose", "chin", "throat", "withers", "eye", "nostril", "mouth", "cheek", "ear_", "tail_tip")


def _outermost(vertices: SkinnedPoints, joints: np.ndarray, bone: int) -> int:
    """The vertex of a bone that lies farthest from its joint."""
    own = vertices.weights[:, bone] >= 0.5 * vertices.weights[:, bone].max()
    return int((np.linalg.norm(vertices.rest - joints[bone], axis=1) * own).argmax())


def _landmarks(
    builtin: BodyModel, names: list[str], vertices: SkinnedPoints, joints: SkinnedPoints, tips: SkinnedPoints
) -> SkinnedPoints:
    """The built-in landmarks, transferred bone by bone. Surface landmarks snap to the nearest vertex."""
    tail = [names.index(f"Tail{n}") for n in (1, 3, 4, 6, 7)]
    head = names.index("Head")
    skull = vertices.rest[vertices.weights[:, [head, names.index("Jaw")]].sum(axis=1) > 0.5]
    our_skull = builtin.vertices.rest[builtin.vertices.weights[:, builtin.bones.index("Head")] > 0.5]
    tree, found = KDTree(vertices.rest), []
    for number, name in enumerate(LANDMARKS):
        position, our_bone = builtin.landmarks.rest[number], int(builtin.landmarks.weights[number].argmax())
        anchor_bone = builtin.bones[our_bone]
        if name.startswith("tail"):
            index = TAIL_LANDMARKS.index(name)
            found.append((tips if name == "tail_tip" else joints)[[tail[index]]])
            continue
        if anchor_bone.startswith(("Head", "Jaw", "Ear", "Neck2")):
            bone = head
            position = skull.min(0) + (position - our_skull.min(0)) * np.ptp(skull, axis=0) / np.ptp(
                our_skull, axis=0
            )
        else:
            bone = names.index("Spine3" if name == "back" else anchor_bone)
            position = position - builtin.joints.rest[our_bone] + joints.rest[bone]
        if any(word in name for word in _ON_THE_SKIN):
            found.append(vertices[[tree.query(position)[1]]])
        else:
            found.append(SkinnedPoints(position[None], joints.basis[[bone]], joints.weights[[bone]]))
    return concatenate_points(*found)


def _families(path: Path, builtin: BodyModel, components: int, basis: np.ndarray) -> dict[str, ShapePrior]:
    """From the file that comes with SMAL, if it lies beside the model."""
    companion, metres = path.with_name(f"{path.stem}_data.pkl"), builtin.families[ANY_FAMILY].metres
    if not companion.exists():
        # Each component gets the spread of the built-in model's component of the same rank.
        spreads = np.linalg.norm(builtin.vertices.basis[..., :components], axis=1).mean(axis=0)
        spreads /= np.linalg.norm(basis, axis=1).mean(axis=0).clip(1e-9)
        return {ANY_FAMILY: ShapePrior(np.zeros(components), np.diag(spreads**2), metres)}
    data, regulariser = read_pickle(companion.read_bytes()), 1e-5 * np.eye(components)
    toys = as_array(data["toys_betas"])[:, :components]
    families = {ANY_FAMILY: ShapePrior(toys.mean(axis=0), np.cov(toys.T) + regulariser, metres)}
    means, covariances = (
        np.array([*map(as_array, data[key])]) if isinstance(data[key], list) else as_array(data[key])
        for key in ("cluster_means", "cluster_cov")
    )
    for name, mean, covariance in zip(_FAMILIES, means, covariances, strict=False):
        wider = covariance[:components, :components] + 0.02 * families[ANY_FAMILY].covariance
        families[name] = ShapePrior(mean[:components], wider, builtin.families[name].metres)
    return families


def read_smal(path: Path, builtin: BodyModel) -> BodyModel:
    """Landmarks, limits and the pose prior are taken from `builtin`, and the mesh is unwrapped anew."""
    import xatlas

    stored = read_pickle(path.read_bytes())
    arrays = {
        key: as_array(stored[key]) for key in ("v_template", "shapedirs", "J_regressor", "weights", "f")
    }
    rest = checked(arrays, "v_template", float, None, 3)
    count, triangles = len(rest), checked(arrays, "f", float, None, 3).astype(np.int64)
    require(triangles.min() >= 0 and triangles.max() < count, "a face names a missing vertex")
    parents = (-1, *as_array(stored["kintree_table"])[0, 1:].astype(int).tolist())
    require(len(parents) == len(_BONES), f"it has {len(parents)} joints, where SMAL has 33")
    require(
        all(0 <= parent < bone for bone, parent in enumerate(parents) if bone), "its joints are out of order"
    )
    regressor = checked(arrays, "J_regressor", float, len(_BONES), count)
    ours_from_smal = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]) / body_size(rest)  # SMAL faces +X
    rest = (rest - (regressor @ rest)[:7].mean(axis=0)) @ ours_from_smal.T
    rest -= (rest[:, 0].mean(), 0, rest[:, 2].min())
    basis = ours_from_smal @ checked(arrays, "shapedirs", float, count, 3, None)[..., :_COMPONENTS]
    vertices = SkinnedPoints(rest, basis, checked(arrays, "weights", float, count, len(_BONES)))
    joints = SkinnedPoints(regressor @ rest, np.tensordot(regressor, basis, 1), np.eye(len(_BONES)))
    names = [
        n + (".L" if x > 0 else ".R") * (n in _FRONT + _HIND)
        for n, x in zip(_BONES, joints.rest[:, 0], strict=True)
    ]
    require(len(set(names)) == len(names), "its legs are not where SMAL's are")
    ends = [
        joints[[names.index("Neck1") if name == "Chest" else parents.index(bone)]]
        if bone in parents and name != "Head"
        else vertices[[_outermost(vertices, joints.rest, bone)]]
        for bone, name in enumerate(names)
    ]
    tips = SkinnedPoints(concatenate_points(*ends).rest, concatenate_points(*ends).basis, joints.weights)
    # SMAL's first two joints coincide, and Blender drops a bone of no length.
    tips.rest[np.linalg.norm(tips.rest - joints.rest, axis=1) < 2e-3, 1] -= 0.01

    _, corners, uv = xatlas.parametrize(rest.astype(np.float32), triangles.astype(np.uint32))
    choice = np.kron(np.array(names[1:])[:, None] == np.array(builtin.bones[1:]), np.eye(3))
    unmatched = np.diag((angle_spreads(tuple(names)) * (1 - choice.sum(axis=1))) ** 2)
    return BodyModel(
        Hierarchy(tuple(names), parents),
        concatenate_points(vertices, joints, tips, _landmarks(builtin, names, vertices, joints, tips)),
        triangles[:, [0, 1, 2, 2]],
        uv[corners[:, [0, 1, 2, 2]]],
        KDTree(rest).query(rest * (-1, 1, 1))[1],
        _families(path, builtin, basis.shape[2], basis),
        choice @ builtin.pose_mean,
        choice @ builtin.pose_covariance @ choice.T + unmatched,
    )
