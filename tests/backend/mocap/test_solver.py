import json
from dataclasses import replace

import numpy as np
import pytest
from command_line import neuralpets
from tracked_takes import LANDMARKS, LENGTH, ring_of_cameras, tracked, trot, write_session, write_silhouettes

from neuralpets.body.clip_poses import clip_joint_angles
from neuralpets.body.joint_limits import angle_spreads
from neuralpets.body.model import default_body
from neuralpets.body.normal_equations import NormalEquations
from neuralpets.mocap.adapted_prior import adapt
from neuralpets.mocap.prior import load_prior
from neuralpets.mocap.run import MocapSettings, capture_motion
from neuralpets.mocap.silhouettes import find_silhouettes
from neuralpets.mocap.smoothing import smooth_step
from neuralpets.mocap.solver import Solver
from neuralpets.mocap.triangulate import triangulate
from neuralpets.motion.procedural import generate_clips
from neuralpets.motion.sources import SourceSettings, load_clips
from neuralpets_core.errors import PetError
from neuralpets_core.formats.bvh import read_bvh
from neuralpets_core.motion import figure

TRUTH = trot(30)
CAMERAS = ring_of_cameras(TRUTH)
TAIL = [LANDMARKS.index("tail_middle"), LANDMARKS.index("tail_tip")]


def tracks(**faults):
    return tracked(TRUTH, LANDMARKS, CAMERAS, np.random.default_rng(0), **faults)


def errors(given, markers=None, silhouettes=None):
    body = default_body()
    solver = Solver(
        body, body.families["any"], LANDMARKS, triangulate(given, LANDMARKS), load_prior(), silhouettes
    )
    solution = solver.fit_poses(solver.fit_shape(), markers)
    return np.linalg.norm(solution.positions(solution.keypoints) - TRUTH, axis=-1) / LENGTH


def test_gaps_outliers_swapped_legs_and_a_bad_camera():
    given, hind = tracks(), np.arange(16, 24)
    given.pixels[:2, 8:20, hind] = given.pixels[:2, 8:20, np.roll(hind, 4)]
    given.confidence[:2, 8:20, hind] = given.confidence[:2, 8:20, np.roll(hind, 4)]
    given.pixels[4] += (60, -90)
    found = triangulate(given, LANDMARKS)
    assert found.dropped == ["cam5"]
    assert np.nanmedian(found.tracks.reprojection_errors(TRUTH)[:2, 8:20, hind]) < 4
    assert errors(given).mean(axis=0).max() < 0.02


def moved(camera, down):
    return replace(camera, translation=camera.translation + np.array([0, down, 0]))


def test_cameras_that_disagree_are_refused():
    with pytest.raises(PetError, match="cameras disagree"):
        triangulate(replace(tracks(), cameras=[moved(e, n) for n, e in enumerate(CAMERAS)]), LANDMARKS)


def test_markers_carry_a_leg_through_a_gap_and_a_stray_one_is_ignored():
    given = tracks(outliers=0)
    given.pixels[:, 10:18, 9:12], given.confidence[:, 10:18, 9:12] = np.nan, 0
    markers = np.concatenate(
        [0.3 * TRUTH[:, 8:11] + 0.7 * TRUTH[:, 9:12], np.broadcast_to(TRUTH[9, 1], (30, 1, 3))], 1
    )
    alone, helped = errors(given), errors(given, markers)
    assert helped[10:18, 9:12].mean() < 0.5 * alone[10:18, 9:12].mean() and helped.mean() < 0.012


@pytest.mark.slow
def test_silhouettes_place_a_tail_that_no_camera_tracked(tmp_path):
    given = tracks(outliers=0)
    given.pixels[:, 3:, TAIL], given.confidence[:, 3:, TAIL] = np.nan, 0
    radii = np.array([0.08, 0.08, 0.06, 0.035, 0.06, 0.018, 0.014, *[0.05, 0.035, 0.022, 0.02] * 4])
    ends = np.stack([TRUTH[:, list(figure.PARENTS[1:])], TRUTH[:, 1:]], axis=2)
    silhouettes = find_silhouettes(write_silhouettes(tmp_path, ends, radii, CAMERAS[:3]), CAMERAS)
    assert errors(given, silhouettes=silhouettes)[3:, TAIL].mean() < 0.85 * errors(given)[3:, TAIL].mean()


@pytest.mark.parametrize("count", [3, 7])
def test_the_banded_step_is_the_dense_one(count):
    random, equations = np.random.default_rng(0), NormalEquations(np.zeros((count, 4)), 0)
    equations.add(random.normal(size=(count, 6, 4)), random.normal(size=(count, 6)), np.ones((count, 6)))
    places, jacobian, angles = (random.normal(size=(count, *shape)) for shape in ((5,), (5, 4), (2,)))
    second = np.diff(np.eye(count), 2, axis=0)
    rows = [
        np.einsum("at,tnk->antk", second, s).reshape(-1, 4 * count)
        for s in (jacobian, np.tile(3 * np.eye(4)[2:], (count, 1, 1)))
    ]
    rows, wanted = np.vstack(rows), np.r_[(second @ places).ravel(), 3 * (second @ angles).ravel()]
    hessian = np.einsum("ts,tij->tisj", np.eye(count), equations.hessian).reshape(4 * count, -1)
    dense = -np.linalg.solve(hessian + rows.T @ rows, equations.gradient.ravel() + rows.T @ wanted)
    np.testing.assert_allclose(
        smooth_step(equations, places, jacobian, angles, np.full(2, 9.0)).ravel(), dense
    )


def test_the_prior_prefers_poses_of_animals():
    bones, prior, random = default_body().bones, load_prior(), np.random.default_rng(0)
    poses = clip_joint_angles(generate_clips(0.2, seed=77), bones)[::20] / angle_spreads(bones)
    (real, jacobian), step = prior.residuals(poses), random.normal(0, 1e-6, 96)
    assert (
        np.square(real[:, 12:]).sum()
        < 0.4 * np.square(prior.residuals(random.permuted(poses, axis=0))[0][:, 12:]).sum()
    )
    np.testing.assert_allclose(prior.residuals(poses + step)[0] - real, jacobian @ step, atol=1e-8)


def test_the_prior_carries_hidden_legs_through_strides_and_costs_nothing_where_they_are_seen():
    truth, body = trot(60), default_body()
    given = tracked(truth, LANDMARKS, ring_of_cameras(truth, 4), np.random.default_rng(0), outliers=0)
    left = [index for index, name in enumerate(LANDMARKS) if name.startswith("left_")]
    given.pixels[:, 20:40, left], given.confidence[:, 20:40, left] = np.nan, 0
    hidden, triangulated = np.isnan(given.pixels[..., 0]).all(axis=0), triangulate(given, LANDMARKS)
    results = []
    for prior in (load_prior(), None):
        solver = Solver(body, body.families["any"], LANDMARKS, triangulated, prior)
        solution = solver.fit_poses(solver.fit_shape())
        results.append(np.linalg.norm(solution.positions(solution.keypoints) - truth, axis=-1))
    helped, alone = results
    assert (
        helped[hidden].mean() < 0.5 * alone[hidden].mean() and helped[~hidden].mean() < alone[~hidden].mean()
    )


def test_a_pose_unlike_the_tracked_ones_is_not_pulled_harder_the_farther_it_is():
    bones, random = default_body().bones, np.random.default_rng(0)
    standing = random.normal(0, 0.01, (40, 96))
    prior = adapt(load_prior(), bones, standing)
    usual, far, farther = (
        prior.residuals(a / angle_spreads(bones)) for a in (standing, standing + 0.2, standing + 0.4)
    )
    pulls = [np.linalg.norm(r[:, None] @ jacobian, axis=-1).mean() for r, jacobian in (usual, far, farther)]
    assert pulls[2] < pulls[1] < pulls[0]
    assert adapt(trained := load_prior(), bones, standing[:3]) is trained


def test_a_stopped_run_goes_on_to_the_same_take(tmp_path, monkeypatch):
    monkeypatch.setattr("neuralpets.mocap.solver.WINDOW", 28)
    truth, seen = trot(40), []
    session = write_session(
        tmp_path, tracked(truth, LANDMARKS, ring_of_cameras(truth, 4), np.random.default_rng(0))
    )

    def stop(progress):
        if progress.stage == "Solving" and progress.done == 28:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        capture_motion(*session, tmp_path / "a.bvh", MocapSettings(30), stop)
    solution = capture_motion(*session, tmp_path / "a.bvh", MocapSettings(30), seen.append).solution
    assert "Resuming at frame 28" in [each.stage for each in seen] and not list(tmp_path.glob("*.checkpoint"))
    assert (
        np.linalg.norm(solution.positions(solution.keypoints) - truth, axis=-1).mean(axis=1).max()
        < 0.015 * LENGTH
    )


def test_the_command_writes_a_take_that_training_and_the_prior_read(tmp_path):
    files, calibration = write_session(tmp_path, tracks())
    done = neuralpets(
        "mocap",
        "--tracks",
        *files[::-1],
        "--calibration",
        calibration,
        "-o",
        tmp_path / "t.bvh",
        "--fps",
        30,
        "--json",
    )
    figures = json.loads(done.stdout)
    assert figures["reprojection_px"] < 4 and figures["jitter_against_triangulation"] < 0.5
    assert (
        figures == json.loads((tmp_path / "t.report.json").read_text())
        and (tmp_path / "t.report.png").exists()
    )
    take = read_bvh(tmp_path / "t.bvh")
    assert (take.translations[:, 1:] == take.offsets[1:]).all()
    x, z, y = take.world_from_joints()[:, take.names.index("HindFoot.L"), :3, 3].T
    assert np.abs(np.c_[x, -y, z] - TRUTH[:, LANDMARKS.index("left_hock")]).mean() < 0.01
    (clip,) = load_clips([tmp_path / "t.bvh"], SourceSettings())
    toes = np.linalg.norm(np.diff(clip.points[:, figure.TOES], axis=0), axis=-1) * clip.leg_metres
    assert (
        np.corrcoef(toes.ravel(), np.linalg.norm(np.diff(TRUTH[:, figure.TOES], axis=0), axis=-1).ravel())[
            0, 1
        ]
        > 0.9
    )
    neuralpets("motion", "prior", tmp_path / "t.bvh", "-o", tmp_path / "t.prior", "--iterations", 150)
    own = clip_joint_angles([clip], default_body().bones) / angle_spreads(default_body().bones)
    assert (
        np.square(load_prior(tmp_path / "t.prior").residuals(own)[0][:, 12:]).mean()
        < 0.3 * np.square(own).mean()
    )


@pytest.mark.slow
def test_the_cheetah(shared_data, tmp_path):
    folder = shared_data / "multiview" / "cheetah"
    figures = capture_motion(
        sorted(folder.glob("*.csv")), folder / "scene_sba.json", tmp_path / "c.bvh"
    ).figures
    assert figures["reprojection_px"] < 10 and figures["jitter_against_triangulation"] < 0.5
    # It never stands, its fitted legs differ in length, and its field slopes.
    (clip,) = load_clips([tmp_path / "c.bvh"], SourceSettings())
    lowest = [part.min() for part in np.array_split(clip.points[:, figure.TOES, 2].min(axis=1), 3)]
    assert np.ptp(lowest) < 0.25
