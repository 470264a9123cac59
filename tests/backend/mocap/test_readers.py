import json
import pickle
from dataclasses import replace
from pathlib import Path

import ezc3d
import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracked_takes import (
    LANDMARKS,
    deeplabcut_rows,
    opencv_entry,
    ring_of_cameras,
    tracked,
    trot,
    write_session,
)

from neuralpets.io.keypoint_tables import read_keypoint_table
from neuralpets.mocap.cameras import read_calibration
from neuralpets.mocap.markers import read_markers, resample_markers
from neuralpets.mocap.pairing import pair_cameras
from neuralpets.mocap.tracks import read_tracks
from neuralpets.mocap.triangulate import with_lens_model_chosen
from neuralpets_core.errors import PetError

NAMES = ["nose", "Öhr"]
VALUES = np.array(
    [[[1.5, 2.25, 0.875], [np.nan] * 3], [[1203.125, 4, 0.75], [5, 6.5, 1]], [[7, 8, 1], [9, 10, 1]]]
)
ROWS = deeplabcut_rows(NAMES, VALUES[..., :2], VALUES[..., 2])


def text(delimiter=",", decimal=".", end="\n", quote=""):
    return "".join(delimiter.join(quote + c.replace(".", decimal) + quote for c in row) + end for row in ROWS)


@pytest.mark.parametrize(
    "data",
    [
        text().encode(),
        text(end="\r\n").encode("utf-8-sig"),
        f"```csv\n{text()}```\n".encode(),
        text(";", ",").encode("cp1252"),
        text("\t", ",", "\r\n").encode("utf-16"),
        text(",", ",", quote='"').encode(),
        text(";", ",", "\n;;;;;;\n\n").encode(),
        ("sep=;\nTake 3\n" + text(";", ",", ";;\n").replace("1203", "1.203")).encode(),
    ],
)
def test_a_csv_that_a_spreadsheet_saved_again(tmp_path, data):
    (tmp_path / "a.csv").write_bytes(data)
    table = read_keypoint_table(tmp_path / "a.csv")
    assert table.names == tuple(NAMES)
    np.testing.assert_array_equal(table.values, VALUES)


def test_a_file_cut_anywhere_gives_right_values_or_an_error(tmp_path):
    data = text().encode()
    for length in range(len(data) - 6):
        (tmp_path / "a.csv").write_bytes(data[:length])
        try:
            values = read_keypoint_table(tmp_path / "a.csv").values
        except PetError:
            assert length <= data.index(b"\n0,") + 1
            continue
        assert ((values == VALUES[: len(values)]) | np.isnan(values))[..., :2].all()


@pytest.mark.parametrize("form", ["table", "fixed", "sleap", "sleap csv"])
def test_hdf5_and_sleap(tmp_path, form):
    path, flat = tmp_path / ("a.csv" if "csv" in form else "a.h5"), VALUES.reshape(3, -1)
    columns = [("model", name, axis) for name in NAMES for axis in ("x", "y", "likelihood")]
    if form == "sleap csv":
        lines = [
            "track,frame_idx,instance.score,"
            + ",".join(f"{n}.{a}" for n in NAMES for a in ("x", "y", "score"))
        ]
        lines += [
            f"{t},{n},1," + ",".join(map(str, row + k))
            for n, row in enumerate(flat)
            for k, t in enumerate("ab")
        ]
        path.write_text("\n".join(lines), encoding="utf-8")
        with pytest.raises(PetError, match=r"several animals \(a, b\)"):
            read_keypoint_table(path)
    else:
        with h5py.File(path, "w") as file:
            if form == "sleap":
                file["node_names"], file["track_names"] = [name.encode() for name in NAMES], [b"a"]
                file["tracks"], file["point_scores"] = VALUES[..., :2].T[None], VALUES[..., 2].T[None]
            else:
                group = file.create_group("df_with_missing")
                group.attrs["pandas_type"] = form
                if form == "table":
                    group["table"] = np.array(
                        list(enumerate(flat)), [("index", "i8"), ("values_block_0", "f8", 6)]
                    )
                    group["table"].attrs["values_block_0_kind"] = np.void(pickle.dumps(columns, 0))
                else:
                    group["axis1"], group["block0_values"], group.attrs["block0_items_nlevels"] = (
                        range(3),
                        flat,
                        3,
                    )
                    for level, words in enumerate(zip(*columns, strict=True)):
                        unique, group[f"block0_items_label{level}"] = np.unique(words, return_inverse=True)
                        group[f"block0_items_level{level}"] = [word.encode() for word in unique]
    np.testing.assert_array_equal(read_keypoint_table(path, "a").values, VALUES)


@pytest.mark.parametrize("fisheye", [False, True])
def test_lenses_project_and_cast_rays_consistently(tmp_path, fisheye):
    points = trot(6)
    cameras = [
        replace(e, distortion=np.array([-0.2, 0.05, 0.004, 0.003]), fisheye=fisheye)
        for e in ring_of_cameras(points)
    ]
    pixels, jacobian = cameras[1].project(points), cameras[1].projection_jacobian(points)
    behind = 2 * cameras[1].pinhole.position - points
    assert np.isnan(cameras[1].project(behind)).all() and not cameras[1].projection_jacobian(behind).any()
    step = np.array([1e-6, -2e-6, 3e-6])
    np.testing.assert_allclose(cameras[1].project(points + step) - pixels, jacobian @ step, atol=1e-7)
    assert np.abs(np.cross(cameras[1].rays(pixels), points - cameras[1].pinhole.position)).max() < 1e-5
    tracks = tracked(points, LANDMARKS, cameras, np.random.default_rng(0), 0.1, 0, 0)
    files, calibration = write_session(tmp_path, tracks)
    assert (
        with_lens_model_chosen(read_tracks(files, read_calibration(calibration))).cameras[0].fisheye
        is fisheye
    )

    entries = (
        f'[cam_{n}]\nname = "cam{n + 1}"\nfisheye = {json.dumps(fisheye)}\nmatrix = {e["K"]}\n'
        f"distortions = {e['D']}\ntranslation = {e['T']}\n"
        f"rotation = {Rotation.from_matrix(e['R']).as_rotvec().tolist()}\n"
        for n, e in enumerate(map(opencv_entry, cameras))
    )
    (tmp_path / "c.toml").write_text("".join(entries) + "[metadata]\n", encoding="utf-8-sig")
    np.testing.assert_allclose(read_calibration(tmp_path / "c.toml")[1].project(points), pixels)


def test_cameras_and_frame_counts_that_do_not_match_are_named(tmp_path):
    points = trot(12)
    cameras = ring_of_cameras(points, 3)
    files, calibration = write_session(
        tmp_path, tracked(points, LANDMARKS, cameras, np.random.default_rng(0))
    )
    assert pair_cameras([Path("t-camera_03DLC_x.h5"), Path("cam1/a.csv")], cameras) == [
        cameras[2],
        cameras[0],
    ]
    assert pair_cameras([Path(f"cam{n}.csv") for n in range(3)], cameras) == cameras
    with pytest.raises(PetError, match=r"2 track files .* 3 cameras \(cam1, cam2, cam3\): side.csv"):
        pair_cameras([files[0], Path("side.csv")], cameras)
    files[1].write_text("".join(files[1].read_text().splitlines(keepends=True)[:-4]))
    with pytest.raises(PetError, match=r"cam1.csv has 12, cam2.csv has 8.*--frames 0-7"):
        read_tracks(files, cameras)
    assert read_tracks(files, cameras, frames=range(2, 8)).pixels.shape == (3, 6, 24, 2)
    calibration.write_text(calibration.read_text().replace('"K"', '"lens"'))
    with pytest.raises(PetError, match="camera cam1: it has no matrix"):
        read_calibration(calibration)


def test_markers_come_to_the_tracks_frames_and_unit(tmp_path):
    metres = np.linspace((0, 0, 0.5), (2, 0, 0.5), 21)[:, None] + np.array([(0, 0, 0), (0, 0.1, 0)])
    stored = ezc3d.c3d()
    stored["parameters"]["POINT"]["RATE"]["value"], stored["parameters"]["POINT"]["LABELS"]["value"] = (
        [100],
        ("a", "b"),
    )
    stored["data"]["points"] = np.insert(1000 * metres, 3, 1, axis=2).T
    stored.write(str(tmp_path / "m.c3d"))
    markers, path = read_markers(tmp_path / "m.c3d"), np.linspace((0.25, 0, 0.5), (1, 0, 0.5), 4)
    np.testing.assert_allclose(resample_markers(markers, 1, 40, path, 0.4)[:, 0], path, atol=1e-5)
    with pytest.raises(PetError, match="not on the tracked animal"):
        resample_markers(markers, 1, 40, path + 5, 0.4)
    (tmp_path / "m.c3d").write_bytes(b"not markers")
    with pytest.raises(PetError, match="not a whole C3D"):
        read_markers(tmp_path / "m.c3d")


def test_real_files(shared_data):
    csv, h5 = (
        read_keypoint_table(shared_data / "multiview" / "cheetah" / f"cam1.{kind}") for kind in ("csv", "h5")
    )
    assert csv.names == h5.names and np.allclose(csv.values, h5.values)
    assert read_markers(shared_data / "mocap" / "markers_analogs.c3d").points.shape == (580, 51, 3)
