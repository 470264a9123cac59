from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from neuralpets.motion.labels import root_path
from neuralpets.motion.procedural import simulate_clip
from neuralpets.motion.sources import SourceSettings, load_clips
from neuralpets_core.errors import PetError
from neuralpets_core.formats.bvh import BvhTake, write_bvh
from neuralpets_core.geometry.rotations import between
from neuralpets_core.motion import figure
from neuralpets_core.motion.drive import Wish

ENDS = (figure.NOSE, figure.TAIL_TIP, *figure.TOES)


def figure_take(points):
    """Landmarks (T, 24, 3) as a take for `write_bvh`, whose rest pose is the first frame."""
    parents = np.array(figure.PARENTS)
    world = np.tile(np.eye(3), (*points.shape[:2], 1, 1))
    world[:, figure.PELVIS] = _trunk_frames(points) @ _trunk_frames(points[:1])[0].T
    rest = points[0] - np.where(parents[:, None] >= 0, points[0, parents], 0.0)
    for joint in range(1, len(parents)):
        world[:, joint] = above = world[:, parents[joint]]
        if joint not in ENDS:
            bones = zip(above @ rest[joint + 1], points[:, joint + 1] - points[:, joint], strict=True)
            world[:, joint] = np.array([between(*pair) for pair in bones]) @ above
    inverse = world[:, parents].swapaxes(-1, -2)
    inverse[:, figure.PELVIS] = np.eye(3)
    offsets = points - np.where(parents[:, None] >= 0, points[:, parents], 0.0)
    translations = np.einsum("tjab,tjb->tja", inverse, offsets)
    ends = tuple(joint in ENDS for joint in range(len(parents)))
    return BvhTake(figure.NAMES, figure.PARENTS, ends, rest, translations, inverse @ world, 1 / figure.RATE)


def _trunk_frames(points):
    forward = points[:, figure.BACK] - points[:, figure.PELVIS]
    up = np.cross(forward, points[:, figure.LEGS[2, 0]] - points[:, figure.LEGS[3, 0]])
    axes = np.stack([forward, np.cross(up, forward), up], axis=-1)
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("fps", "metre", "turn"),
    [(30, 1, (0, 0, 0)), (60, 100, (-90, 30, 0)), (24, 1000, (0, 90, 0)), (120, 100, (180, 0, 0))],
)
def test_any_frame_rate_unit_and_up_axis_gives_the_same_clip(tmp_path, fps, metre, turn):
    points = simulate_clip([Wish()] * 15 + [Wish(1.7, 0.4)] * 60).points
    sampled = CubicSpline(np.arange(75), points)(np.arange(0, 74, 30 / fps))
    stored = 0.42 * metre * sampled @ Rotation.from_euler("xyz", turn, degrees=True).as_matrix().T
    take = figure_take(stored)
    nameless = tuple(f"j{joint}" for joint in range(24)) if fps == 60 else take.names
    write_bvh(replace(take, frame_seconds=1 / fps, names=nameless), tmp_path / "Take.BVH")
    (clip,) = load_clips([tmp_path], SourceSettings())
    found, expected = (figure.seen_from(each[:70], root_path(each[:70])[0]) for each in (clip.points, points))
    assert clip.leg_metres == pytest.approx(0.42, abs=0.01)
    assert np.abs(found - expected)[:, figure.LEGS].mean() < 0.01


def test_a_real_dog_is_found(shared_data):
    (clip,) = load_clips([shared_data / "mocap/dog/D1_009_KAN01_001.bvh"], SourceSettings())
    assert clip.leg_metres == pytest.approx(0.425) and len(clip.points) == 274
    pose = np.median(figure.seen_from(clip.points, root_path(clip.points)), axis=0)
    assert pose[figure.NOSE, 0] > 0.9 and pose[figure.TAIL_TIP, 0] < -0.7 and pose[figure.TOPS[0], 1] > 0


def with_helper(take, name, places):
    """A joint and its end site under the root, at (T, 3) places in the world."""
    local = np.einsum("tji,tj->ti", take.rotations[:, 0], places - take.translations[:, 0])
    translations = np.stack([local, np.zeros_like(local)], axis=1)
    return BvhTake(
        (*take.names, name, "end"),
        (*take.parents, 0, len(take.names)),
        (*take.end_sites, False, True),
        np.vstack([take.offsets, translations[0]]),
        np.hstack([take.translations, translations]),
        np.hstack([take.rotations, np.tile(np.eye(3), (len(local), 2, 1, 1))]),
        take.frame_seconds,
    )


@pytest.fixture(scope="module")
def walk():
    return simulate_clip([Wish()] * 15 + [Wish(1.7)] * 45).points


def heights(tmp_path, take, up=None):
    write_bvh(take, tmp_path / "take.bvh")
    return load_clips([tmp_path], SourceSettings(up))[0].points[:55, [*figure.TOPS, *figure.TOES], 2]


@pytest.mark.parametrize("up", [None, "z"])
@pytest.mark.parametrize(
    ("name", "follows", "height"), [("Bip01 Footsteps", 1, 0), ("j", 1, -0.1), ("j", 0, 0), ("j", 0, 3)]
)
def test_a_helper_joint_is_no_leg(tmp_path, walk, name, follows, height, up):
    places = walk[:, figure.PELVIS] * (follows, follows, 0) + (0, 0, height)
    found = heights(tmp_path, with_helper(figure_take(walk), name, places), up)
    assert found == pytest.approx(heights(tmp_path, figure_take(walk)), abs=0.02) and found[:, :4].min() > 0.7


def test_up_comes_from_the_motion_when_only_a_turned_rest_pose_stands(tmp_path):
    points = simulate_clip([Wish(8.5)] * 150).points[[0, *range(90, 150)]]
    take, turn = figure_take(points), Rotation.from_euler("x", 180, degrees=True).as_matrix()
    rotations, translations = take.rotations[1:].copy(), take.translations[1:].copy()
    rotations[:, 0], translations[:, 0] = turn @ rotations[:, 0], translations[:, 0] @ turn.T
    found = heights(tmp_path, replace(take, rotations=rotations, translations=translations))
    assert found[:, :4].mean() > found[:, 4:].mean() + 0.5


@pytest.mark.parametrize("up", ["-z", "y"])
def test_an_up_axis_against_gravity_is_refused(tmp_path, walk, up):
    with pytest.raises(PetError, match=r"feet are not under its body. It stands with z up"):
        heights(tmp_path, figure_take(walk), up)


def test_a_take_keeps_a_roll_of_the_head_that_no_landmark_shows(tmp_path, walk):
    take, rolls = figure_take(walk), 0.5 * np.sin(np.arange(60) / 4)
    muzzle = take.offsets[figure.NOSE] / np.linalg.norm(take.offsets[figure.NOSE])
    take.rotations[:, figure.HEAD] @= Rotation.from_rotvec(np.outer(rolls, muzzle)).as_matrix()
    write_bvh(take, tmp_path / "take.bvh")
    found = load_clips([tmp_path], SourceSettings())[0].rotations[:, figure.HEAD_ROTATION, figure.ROLL]
    assert np.polyfit(rolls[: len(found)], found, 1)[0] == pytest.approx(1, abs=0.15)
