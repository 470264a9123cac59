"""Calibration files, and which camera a track file gets."""

import json
from pathlib import Path

import numpy as np
import pytest

from neuralpets.mocap.cameras import CalibratedCamera, read_calibration
from neuralpets.mocap.pairing import pair_cameras
from neuralpets.mocap.silhouettes import find_silhouettes
from neuralpets_core.errors import PetError

K = [[900, 0, 640], [0, 900, 360], [0, 0, 1]]
D = [-0.25, 0.2, 0.001, -0.002, 0.02]
NAMED = dict(zip(("k1", "k2", "p1", "p2", "k3"), D, strict=True))


def calibration(folder, own, shared=None, report=lambda progress: None):
    cameras = [{"K": K, "R": [0, 0, n], "T": [n, 0, 3]} | own for n in range(2)]
    (folder / "c.json").write_text(json.dumps({"cameras": cameras} | (shared or {})))
    return read_calibration(folder / "c.json", report=report)


@pytest.mark.parametrize(
    "own",
    [
        *({key: D} for key in ("distCoef", "dist_coeff", "Distortion Coefficients", "kc", "lens-distortion")),
        {"distortion_params": [D], "distance": 3.5, "roi": [0, 0, 1280, 720], "quaternion": [0.5] * 4},
        {"D": {"rows": 1, "cols": 5, "data": D}},
        {"distortion": {"model": "plumb_bob", "coefficients": None, **NAMED}},
        {"lens": {"dist": D}, "model": "Hero 5"},
        NAMED,
        {"RadialDistortion": [D[0], D[1], D[4]], "TangentialDistortion": D[2:4]},
        {"RDistort": [D[0], D[1], D[4]], "TDistort": D[2:4]},
    ],
)
def test_distortion_is_found_under_any_usual_key(tmp_path, own):
    for camera in (calibration(tmp_path, own)[1], calibration(tmp_path, {}, own)[1]):
        assert camera.distortion.tolist() == D and camera.fisheye is False


def test_a_cameras_own_distortion_comes_before_the_shared_one(tmp_path):
    assert calibration(tmp_path, {"distCoef": D}, {"distortions": [0] * 5})[0].distortion.tolist() == D


@pytest.mark.parametrize(
    "own",
    [
        {"D": D[:4], "fisheye": True},
        {"lens_model": "KannalaBrandt", **dict(zip(["k1", "k2", "k3", "k4"], D, strict=False))},
    ],
)
def test_a_fisheye_lens(tmp_path, own):
    camera = calibration(tmp_path, own)[0]
    assert camera.fisheye and camera.distortion.tolist() == D[:4]


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        ({"warp": D}, '"warp" looks like lens distortion'),
        ({"undistortion_poly": [0.1, 0.2]}, '"undistortion_poly" looks like'),
        ({"D": D, "dist": [0] * 5}, "distortion is given twice"),
        ({"D": D[:4], "model": "omnidirectional"}, "lens model omnidirectional"),
        ({"D": [np.nan] * 5}, "distortion is not"),
        ({"k1": np.inf}, "distortion is not finite"),
        ({"T": [0, 0, np.inf]}, "translation is not"),
        ({"T": None}, "has no translation"),
        ({"K": np.transpose(K).tolist()}, "transposed"),
        ({"R": np.diag([1, 1, -1]).tolist()}, "no rotation"),
        ({"name": "top"}, 'another camera is also named "top"'),
    ],
)
def test_what_cannot_be_read_exactly_is_refused(tmp_path, own, cause):
    with pytest.raises(PetError, match=cause):
        calibration(tmp_path, own)


def test_skew_is_named(tmp_path):
    reports = []
    calibration(tmp_path, {"K": [[900, 5, 640], *K[1:]]}, report=reports.append)
    assert "the skew of cam1, cam2" in reports[0].warning


def cameras_named(names):
    return [CalibratedCamera(n, np.eye(3), np.zeros(5), np.eye(3), np.zeros(3), False) for n in names.split()]


def paired(cameras, files):
    reports, paths = [], [Path("/takes", name) for name in files.split()]
    found = pair_cameras(paths, cameras_named(cameras), report=reports.append)
    return " ".join(camera.name for camera in found), bool(reports)


@pytest.mark.parametrize(
    ("cameras", "files", "expected"),
    [
        ("A B C", "a-run-camB.h5 a-run-Cam-A.h5", "B A"),
        ("A B C", "camCDLC_resnet50_a.h5 camADLC_resnet50_a.h5", "C A"),
        ("1 2 3", "trial-2-cam3.csv trial-2-camera_01.csv", "3 1"),
        ("1 2 10", "Video2Cam10.csv Video2Cam1.csv", "10 1"),
        ("1 2 3", "3/points.csv 1/points.csv", "3 1"),
        ("cam1 cam2 cam3", "cam3/take-1.csv cam1/take-1.csv", "cam3 cam1"),
        ("Camera_01 Camera_02", "cam2.csv CAM1.csv", "Camera_02 Camera_01"),
        ("top top_left", "camel-top-left.h5 camel-top.h5", "top_left top"),
        ("side top", "topDLC_resnet50_side_view.h5 sideDLC_resnet50_side_view.h5", "top side"),
        ("side top", "dlc_top.h5 dlc_side.h5", "top side"),
    ],
)
def test_a_file_gets_the_camera_that_it_names(cameras, files, expected):
    assert paired(cameras, files) == (expected, False)


@pytest.mark.parametrize(
    ("cameras", "files", "expected"),
    [
        ("back side top", "other.h5 top.h5 back.h5", "side top back"),
        ("back side top", "x.h5 y.h5 z.h5", "back side top"),
        ("back side", "cam1.h5 cam2.h5", "back side"),
        ("cam1 cam2 cam3", "cam2.h5 cam0.h5 cam1.h5", "cam3 cam1 cam2"),
        ("cam_0 cam_1", "cam1.h5 cam2.h5", "cam_0 cam_1"),
    ],
)
def test_any_other_pairing_is_stated(cameras, files, expected):
    assert paired(cameras, files) == (expected, True)


@pytest.mark.parametrize(
    ("cameras", "files"),
    [
        ("1 2 3", "cam1.h5 cam2.h5 cam4.h5"),
        ("A B C", "camA.h5 camB.h5 camD.h5"),
        ("1 2 3", "take-2-x.h5 take-2-y.h5 take-2-z.h5"),
        ("back side top", "top.h5 top_filtered.h5 back.h5"),
        ("back side top", "x.h5 y.h5"),
        ("back side", "x.h5 x.h5"),
    ],
)
def test_an_ambiguous_pairing_is_refused(cameras, files):
    with pytest.raises(PetError, match="one for each camera"):
        paired(cameras, files)


def test_masks_are_paired_with_frames_by_the_number_that_differs(tmp_path):
    (folder := tmp_path / "cam2").mkdir()
    for name in ("0007_cam2.png", "0012_cam2.PNG", "plate.png"):
        (folder / name).touch()
    reports = []
    found = find_silhouettes([folder], cameras_named("cam1 cam2"), reports.append)
    assert found.files == {"cam2": {7: folder / "0007_cam2.png", 12: folder / "0012_cam2.PNG"}}
    assert "plate.png" in reports[0].warning
    (folder / "0007_cam2.jpg").touch()
    with pytest.raises(PetError, match="several pictures with one frame number"):
        find_silhouettes([folder], cameras_named("cam1 cam2"))
