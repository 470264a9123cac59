"""SMALR's synthetic test: fit rigged animals that the model never saw, from 1 to 5 of their silhouettes.

Errors are mean distances between the surfaces, in percent of the animal's length from nose to tail base.
"""

import argparse
import json
import os
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from surface_error import register, samples, surface_error
from threadpoolctl import threadpool_limits

from neuralpets.body.model import ANY_FAMILY, body_size, load_body
from neuralpets.mocap.subject import make_subject
from neuralpets.photos.align import align
from neuralpets.photos.folder import Photo
from neuralpets.photos.photo_terms import PhotoTerms
from neuralpets.photos.refine import refine
from neuralpets_addon import versions
from neuralpets_addon.capture.posing import choose_actions
from neuralpets_addon.motion.rig import read_body
from neuralpets_addon.scene.access import pose_of
from neuralpets_addon.scene.model import find_armature, open_model
from neuralpets_addon.scene.pose import PoseReader
from neuralpets_addon.scene.skin import read_skeleton, read_skin
from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.geometry.raster import rasterise
from neuralpets_core.geometry.rotations import yaw
from neuralpets_core.motion import figure
from neuralpets_core.motion.landmarks import rig_landmarks
from neuralpets_core.photos.guide import STEPS

_ANCHORS = {"nose": figure.NOSE, "tail_base": figure.TAIL_BASE, "tail_tip": figure.TAIL_TIP}
_ANCHORS |= {"head": figure.HEAD, "neck": figure.CHEST}
_ANCHORS |= dict(
    zip(("left_front_paw", "right_front_paw", "left_hind_paw", "right_hind_paw"), figure.TOES, strict=True)
)
_ANCHORED = [LANDMARKS.index(name) for name in (*_ANCHORS, "left_ear_tip", "right_ear_tip")]
_MARKED = np.array([LANDMARKS.index(name) for name in STEPS])
_ACTIONS = ["Walk", "Idle", "Gallop", "Eating"]
_SIZE = (640, 480)


@dataclass(frozen=True, eq=False)
class TestRig:
    """In the body model's axes and unit."""

    rest: np.ndarray
    triangles: np.ndarray
    anchors: np.ndarray
    poses: list[np.ndarray]


def read_rig(path: Path, actions: list[str]) -> TestRig:
    open_model(path)
    rig = find_armature()
    skin, stance, scene = read_skin(rig), read_body(rig), bpy.context.scene
    reader, rotation, poses = (
        PoseReader(rig, read_skeleton(rig), skin.parts),
        yaw(stance.heading + np.pi / 2),
        [],
    )
    for action in choose_actions(rig, actions):
        for bone in pose_of(rig).bones:  # bones that this action does not key would keep their last pose
            bone.matrix_basis.identity()
        versions.assign_action(rig, action)
        for frame in np.linspace(action.frame_range[0], action.frame_range[1], 4, endpoint=False):
            scene.frame_set(int(frame))
            poses.append(np.asarray(reader.read().vertices))
    anchors = rig_landmarks(stance, np.tile(np.eye(4), (1, len(stance.bones.names), 1, 1)))[
        0, list(_ANCHORS.values())
    ]
    size = body_size(samples(skin.vertices, skin.triangles, 4000).points)
    rest, anchors, *poses = (
        (points - stance.origin) @ rotation / size for points in (skin.vertices, anchors, *poses)
    )
    head = rest[np.linalg.norm(rest - anchors[3], axis=1) < 0.3]
    ears = [head[(head @ (0.7 * side, 0, 1)).argmax()] for side in (1, -1)]
    return TestRig(rest, skin.triangles, np.vstack([anchors, ears]), poses)


def photograph(animal: TestRig, marks: np.ndarray, azimuth: float, random: np.random.Generator) -> Photo:
    """A random frame of its actions. Landmarks move rigidly with the skin round them, and are all given."""
    posed, places = animal.poses[random.integers(len(animal.poses))], []
    for mark, near in zip(marks, KDTree(animal.rest).query(marks, 40)[1], strict=True):
        before, after = animal.rest[near].mean(axis=0), posed[near].mean(axis=0)
        places.append(
            after
            + Rotation.align_vectors(posed[near] - after, animal.rest[near] - before)[0].apply(mark - before)
        )
    focal, rotation = random.uniform(650, 1100), Rotation.from_euler("zx", (azimuth, random.uniform(0, 0.6)))
    seen = rotation.apply(
        np.vstack([posed, places]) - (posed.min(axis=0) + posed.max(axis=0)) / 2
    ) + np.array([0, focal / 360, 0])
    pixels = np.array(_SIZE) / 2 + focal * seen[:, ::2] * (1, -1) / seen[:, 1:2]
    mask = np.zeros(_SIZE[::-1], bool)
    mask.ravel()[rasterise(pixels[animal.triangles], *_SIZE).pixels] = True
    return Photo(
        "", np.zeros((*mask.shape, 3), np.uint8), mask, _MARKED, pixels[len(posed) :], 1.3 * max(_SIZE)
    )


def measure(path: Path, actions: list[str], sets: int, counts: list[int]) -> dict[str, Any]:
    animal, body = read_rig(path, actions), load_body()
    target, length = (
        samples(animal.rest, animal.triangles, 40_000),
        np.linalg.norm(animal.anchors[0] - animal.anchors[1]),
    )
    # As in the paper, the landmarks come from registering the model to the mesh in 3D.
    loose = make_subject(body, body.families[ANY_FAMILY], ())
    posed, registered = register(loose.body, loose.prior, target, _ANCHORED, animal.anchors)
    marks, errors = posed.positions(registered.landmarks[_MARKED])[0], np.zeros((sets, len(counts), 2))
    for number, random in enumerate(map(np.random.default_rng, range(sets))):
        azimuths = random.uniform(0.7, 2.4) + 2.4 * np.arange(max(counts))
        terms_by_photo = [PhotoTerms(photograph(animal, marks, azimuth, random)) for azimuth in azimuths]
        for column, count in enumerate(counts):
            fit = align(body, terms_by_photo[:count], ANY_FAMILY)[0].baked()
            errors[number, column] = [
                surface_error(f.body, target, _ANCHORED, animal.anchors) for f in (fit, refine(fit))
            ]
    rows = (100 * errors.mean(axis=0) / length).tolist()
    return {
        str(count): {
            "parametric": round(a, 3),
            "refined": round(b, 3),
            "cut_percent": round(100 * (1 - b / a)),
        }
        for count, (a, b) in zip(counts, rows, strict=True)
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="+", type=Path)
    parser.add_argument("--actions", nargs="+", default=_ACTIONS)
    parser.add_argument("--sets", type=int, default=4)
    parser.add_argument("--counts", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    arguments = parser.parse_args()
    try:
        with threadpool_limits(1):
            for rig_file in arguments.rigs:
                print(
                    json.dumps(
                        {
                            rig_file.stem: measure(
                                rig_file, arguments.actions, arguments.sets, arguments.counts
                            )
                        }
                    ),
                    flush=True,
                )
    except Exception:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)  # the bpy module can hang while it shuts down
