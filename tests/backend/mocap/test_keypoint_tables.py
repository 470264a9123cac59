"""Nothing in a track file is dropped or misplaced in silence."""

import pickle

import h5py
import numpy as np
import pytest
import sleap_io as sio
from tracked_takes import deeplabcut_rows, ring_of_cameras, trot

from neuralpets.io.keypoint_tables import read_keypoint_table
from neuralpets.mocap.tracks import read_tracks
from neuralpets_core.errors import PetError

NAMES = ["nose", "tail.tip", "chin"]
VALUES = np.dstack([np.arange(24.0).reshape(4, 3, 2) + 0.5, np.full((4, 3), 0.75)])
ROWS = deeplabcut_rows(NAMES, VALUES[..., :2], VALUES[..., 2])
CAMERAS = ring_of_cameras(trot(2), 2)


def write(path, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def read(path, individual=None):
    """The values in the order of NAMES, and the warnings."""
    reports = []
    table = read_keypoint_table(path, individual, reports.append)
    return table.values[:, [table.names.index(name) for name in NAMES]], " ".join(r.warning for r in reports)


def tracks_of(folder, first, second=ROWS):
    reports, paths = [], [write(folder / f"cam{n}.csv", rows) for n, rows in ((1, first), (2, second))]
    return read_tracks(paths, CAMERAS, report=reports.append), " ".join(r.warning for r in reports)


def with_column(index, headers, cell):
    return [[*row[:index], new, *row[index:]] for row, new in zip(ROWS, [*headers, *[cell] * 4], strict=True)]


@pytest.mark.parametrize("seed", range(4))
def test_columns_and_rows_in_any_order(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = np.array(ROWS)[np.r_[:3, 3 + random.permutation(4)]][:, random.permutation(10)]
    tracks, said = tracks_of(tmp_path, ROWS, rows)
    assert (
        np.array_equal(tracks.pixels[1], VALUES[..., :2]) and (tracks.confidence == 0.75).all() and not said
    )


@pytest.mark.parametrize("index", [0, 1, 4, 10])
@pytest.mark.parametrize("headers", [("notes", "", ""), ("", "", "notes"), ("model", "nose", "notes")])
def test_an_extra_column_is_named_and_moves_nothing(tmp_path, index, headers):
    rows = with_column(index, headers, "asleep")
    tracks, said = tracks_of(tmp_path, rows[:4] + rows[5:])
    assert np.array_equal(tracks.pixels[0, 2:], VALUES[2:, :, :2]) and "notes" in said


def test_merged_headers_a_repeated_header_and_a_footer(tmp_path):
    merged = [ROWS[0], ["bodyparts", *(cell for name in NAMES for cell in (name, "", ""))], ROWS[2]]
    tracks, _ = tracks_of(tmp_path, [*merged, *ROWS[3:5], *merged, *ROWS[5:], ["Exported today"]])
    assert np.array_equal(tracks.pixels[0], VALUES[..., :2])


def test_cameras_may_spell_a_keypoint_in_another_case(tmp_path):
    tracks, _ = tracks_of(tmp_path, ROWS, [[cell.upper() for cell in row] for row in ROWS])
    assert tracks.names == tuple(NAMES) and np.array_equal(tracks.pixels[1], VALUES[..., :2])


def test_a_blank_likelihood_counts_as_certain(tmp_path):
    rows = [row[:] for row in ROWS]
    rows[3][3] = rows[6][9] = ""
    values, _ = read(write(tmp_path / "a.csv", rows))
    assert np.array_equal(values[..., :2], VALUES[..., :2]) and values[0, 0, 2] == values[3, 2, 2] == 1


def test_rows_named_after_pictures_are_paired_by_their_numbers(tmp_path):
    named = [[f"labeled-data/cam1/img{int(row[0]):03d}.png", *row[1:]] for row in ROWS[3:]]
    tracks, _ = tracks_of(tmp_path, ROWS[:3] + named[:0:-1])
    assert np.isnan(tracks.pixels[0, 0]).all() and np.array_equal(tracks.pixels[0, 1:], VALUES[1:, :, :2])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([*ROWS, ROWS[0], ["bodyparts", *["paw"] * 9], *ROWS[2:]], "line 9 starts a second table"),
        ([*ROWS, *ROWS[:3], ["0", *ROWS[4][1:]]], "frame 0 twice"),
        ([*ROWS, ["Mean", *ROWS[4][1:]]], 'a row "Mean"'),
        (with_column(10, ("other model", "nose", "x"), 1), 'two columns for "nose x"'),
        ([row[:2] + row[3:] for row in ROWS], '"nose" has no column y'),
        ([*ROWS, ["4", "inf", *ROWS[4][2:]]], "nose is infinite in row 4"),
        ([*ROWS, ["4", 1, 2, "-1e999", *ROWS[4][4:]]], "nose is infinite in row 4"),
        ([*ROWS, ["inf", *ROWS[4][1:]]], "not frame numbers"),
    ],
)
def test_what_cannot_be_read_exactly_is_refused(tmp_path, rows, cause):
    with pytest.raises(PetError, match=cause):
        tracks_of(tmp_path, rows)


def add_pandas_table(file, key, form, values=VALUES):
    """The positions and the likelihoods are in two blocks, as pandas stores columns of two types."""
    group, blocks = file.create_group(key), [values[..., :2].reshape(4, -1), np.float32(values[..., 2])]
    names = [[("model", name, axis) for name in NAMES for axis in axes] for axes in ("xy", ["likelihood"])]
    group.attrs["pandas_type"] = form
    if form == "frame_table":
        fields = [("index", "i8"), ("values_block_0", "f8", 6), ("values_block_1", "f4", 3)]
        group["table"] = np.array(list(zip(range(4), *blocks, strict=True)), fields)
        for n in range(2):
            group["table"].attrs[f"values_block_{n}_kind"] = np.void(pickle.dumps(names[n], 0))
        return
    group["axis1"] = range(4)
    for n in range(2):
        group[f"block{n}_values"], group.attrs[f"block{n}_items_nlevels"] = blocks[n], 3
        for level, words in enumerate(zip(*names[n], strict=True)):
            unique, group[f"block{n}_items_label{level}"] = np.unique(words, return_inverse=True)
            group[f"block{n}_items_level{level}"] = [word.encode() for word in unique]


@pytest.mark.parametrize("form", ["frame", "frame_table"])
def test_every_block_of_an_hdf5_table_is_read_and_a_second_table_is_refused(tmp_path, form):
    with h5py.File(tmp_path / "a.H5", "w") as file:
        add_pandas_table(file, "df_with_missing", form)
    assert np.array_equal(read(tmp_path / "a.H5")[0], VALUES)
    with h5py.File(tmp_path / "a.H5", "a") as file:
        add_pandas_table(file, "more/tracks", form, VALUES + 1)
    with pytest.raises(PetError, match=r"several tables \(df_with_missing, more/tracks\)"):
        read(tmp_path / "a.H5")


def sleap_project(tracks=("a", "b"), videos=1):
    skeleton, tracks = sio.Skeleton(list(NAMES)), [sio.Track(name) if name else None for name in tracks]

    def predictions(row):
        return [
            sio.PredictedInstance.from_numpy(row[:, :2] + 100 * n, skeleton, row[:, 2], 0.9, track=track)
            for n, track in enumerate(tracks)
        ]

    clips = [sio.Video(f"{n}.mp4", open_backend=False) for n in range(videos)]
    return sio.Labels(
        [sio.LabeledFrame(v, n, predictions(row)) for v in clips for n, row in enumerate(VALUES)]
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.slp", {}),
        ("a.h5", {"preset": "matlab"}),
        ("a.h5", {"preset": "standard"}),
        ("a.csv", {"format": "sleap"}),
        ("a.csv", {"format": "instances"}),
    ],
)
def test_what_sleap_io_writes(tmp_path, name, options):
    path = tmp_path / name
    save = {".slp": sio.save_slp, ".h5": sio.save_analysis_h5, ".csv": sio.save_csv}[path.suffix]
    save(sleap_project(), str(path), **options)
    values, said = read(path, "b")
    assert np.array_equal(values, VALUES + np.array([100, 100, 0])) and not said
    with pytest.raises(PetError, match=r"several animals \(a, b\)"):
        read(path)


def test_an_analysis_file_that_is_not_transposed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["node_names"], file["tracks"] = NAMES, VALUES[..., :2, None]
        file["point_scores"] = VALUES[..., 2:]
    with pytest.raises(PetError, match="in the order that it states"):
        read(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file.attrs["transpose"] = False
    assert np.array_equal(read(tmp_path / "a.h5")[0], VALUES)


@pytest.mark.parametrize("track", ["a", ""])
def test_a_correction_replaces_its_prediction(tmp_path, track):
    project = sleap_project([track])
    predicted = project[1].instances[0]
    project[1].instances.append(sio.Instance.from_numpy(np.ones((3, 2)), predicted.skeleton, predicted.track))
    sio.save_slp(project, str(tmp_path / "a.slp"))
    values, _ = read(tmp_path / "a.slp")
    assert (values[1] == 1).all() and np.array_equal(values[[0, 2, 3]], VALUES[[0, 2, 3]])


@pytest.mark.parametrize(
    ("project", "cause"),
    [({"tracks": "a", "videos": 2}, "2 videos"), ({"tracks": ["", ""]}, "frame 0 twice")],
)
def test_a_project_with_several_videos_or_untracked_animals_is_refused(tmp_path, project, cause):
    sio.save_slp(sleap_project(**project), str(tmp_path / "cam1.slp"))
    with pytest.raises(PetError, match=cause):
        read_tracks([tmp_path / "cam1.slp", write(tmp_path / "cam2.csv", ROWS)], CAMERAS)
