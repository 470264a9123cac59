import os
import pickle
import sys
import types

import numpy as np
import pytest
from scipy import sparse

from neuralpets.body.model import DEFAULT_BODY, default_body, load_body, save_body
from neuralpets.body.names import match_names, read_names
from neuralpets.body.polygons import triangle_corners
from neuralpets.body.posing import PosedBody
from neuralpets.body.shape_space import body_points, extended
from neuralpets.body.silhouette import SilhouetteRenderer
from neuralpets.body.species import FAMILIES
from neuralpets.body.topology import mesh_topology
from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.errors import PetError
from neuralpets_core.geometry.raster import rasterise
from neuralpets_core.photos.guide import STEPS


def test_the_mesh_is_closed_symmetric_and_weighted():
    body = default_body()
    sides = np.stack([body.triangles, np.roll(body.triangles, -1, axis=1)], axis=-1).reshape(-1, 2)
    assert {*map(tuple, sides)} == {*map(tuple, sides[:, ::-1])} and len(np.unique(sides, axis=0)) == len(
        sides
    )
    assert len(body.vertices) - len(sides) // 2 + len(body.triangles) == 2
    vertices = body.vertices.shaped(np.random.default_rng(0).normal(size=body.points.basis.shape[2]))
    np.testing.assert_allclose(vertices[body.mirror] * (-1, 1, 1), vertices, atol=1e-3)
    assert (len(body.bones), len(STEPS), len(body.vertices)) == (33, 28, len(mesh_topology().kept))
    assert set(STEPS) <= set(LANDMARKS) and (body.vertices.weights.max(axis=0) > 0.3).all()
    left = [name.endswith(".L") for name in body.bones]
    assert body.vertices.weights[vertices[:, 0] < -0.03][:, left].max() < 0.15


def test_uv_islands_do_not_overlap():
    body = default_body()
    uv = body.uv.reshape(-1, 2)[triangle_corners(body.polygons)]
    pixels = rasterise(uv * 301.3, 302, 302).pixels
    assert 0.4 * 300**2 < len(pixels) < 1.001 * len(np.unique(pixels))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_shipped_space_holds_the_animals_that_the_source_describes(family):
    body, (name, animal) = default_body(), next(iter(FAMILIES[family].items()))
    gaps = np.linalg.norm(body.points.shaped(body.families[name].mean) - body_points(animal)[0], axis=1)
    assert gaps.mean() < 0.003


def test_derivatives_match_differences():
    body, random = default_body(), np.random.default_rng(0)
    points, shape, poses = body.points[::97], random.normal(size=44), random.normal(0, 0.5, (2, 102))
    posed, step, change = (
        PosedBody(body, shape, poses),
        random.normal(0, 1e-6, 102),
        random.normal(0, 1e-6, 44),
    )
    moved = PosedBody(body, shape + change, poses + step).positions(points) - posed.positions(points)
    np.testing.assert_allclose(
        posed.pose_jacobian(points) @ step + posed.shape_jacobian(points) @ change, moved, atol=1e-9
    )


@pytest.mark.parametrize("seed", range(4))
def test_contour_edges_cover_what_the_triangles_do(seed):
    body, random = default_body(), np.random.default_rng(seed)
    pose = np.r_[0, 0, 0, random.normal(0, 2, 3), random.normal(0, 0.3, 96)]
    pixels = PosedBody(body, random.normal(size=44), pose[None]).positions(body.vertices)[0, :, :2] * 150 + 60
    drawn = np.zeros(120 * 100, bool)
    drawn[rasterise(pixels[body.triangles], 120, 100).pixels] = True
    assert (
        drawn.sum() > 500
        and (SilhouetteRenderer(body.triangles).render(pixels, 120, 100).ravel() != drawn).sum() <= 2
    )


def test_an_extended_model_spans_the_new_animal_after_saving(tmp_path):
    body = default_body()
    humped = body.points.rest + np.exp(-((body.points.rest[:, 1:2] / 0.05) ** 2)) * (0, 0, 0.1)
    save_body(extended(body, humped, "camel", 2.0), tmp_path / "more.body")
    more = load_body(tmp_path / "more.body")
    np.testing.assert_allclose(more.points.shaped(more.families["camel"].mean), humped, atol=2e-3)
    np.testing.assert_allclose(
        more.points.shaped(more.families["cat"].mean),
        body.points.shaped(body.families["cat"].mean),
        atol=1e-4,
    )
    (tmp_path / "cut.body").write_bytes(DEFAULT_BODY.read_bytes()[:-5000])
    with pytest.raises(PetError, match=r"cut\.body is not a body model"):
        load_body(tmp_path / "cut.body")


class Trap:
    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


def smal_file(folder, monkeypatch, protocol):
    """Our own dog, in the layout of SMAL's file: its joints, axes, and chumpy and scipy wrappers."""
    body = default_body()
    points = body.points.baked(body.families["dog"].mean)
    count, turn = len(body.vertices), np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    legs = (("UpperArm", "Forearm", "FrontFoot", "FrontToe"), ("Thigh", "Shin", "HindFoot", "HindToe"))
    front, hind = ([bone + side for side in (".L", ".R") for bone in leg] for leg in legs)
    names = ["Hips", "Hips", "Spine1", "Spine1", "Spine2", "Spine2", "Chest", *front, "Neck1", "Head", *hind]
    bones = [body.bones.index(n) for n in [*names, *(f"Tail{n}" for n in (1, 2, 2, 3, 4, 4, 5)), "Jaw"]]
    parents = [
        2**32 - 1,
        *range(10),
        6,
        11,
        12,
        13,
        6,
        15,
        0,
        17,
        18,
        19,
        0,
        21,
        22,
        23,
        0,
        *range(25, 31),
        16,
    ]
    weights = body.vertices.weights[:, bones]
    weights[:, 16] += body.vertices.weights[
        :, [body.bones.index(n) for n in ("Neck2", "Ear.L", "Ear.R")]
    ].sum(1)
    weights[:, 6] += 1e-3
    chumpy = types.ModuleType("chumpy")
    chumpy.Ch = type("Ch", (), {"__module__": "chumpy"})
    directions = chumpy.Ch()
    directions.x = turn @ body.vertices.basis
    stored = {
        "v_template": points.rest[:count] @ turn.T * 1.7,
        "shapedirs": directions,
        "J_regressor": sparse.csc_matrix(body.vertex_interpolation()[count + np.array(bones)]),
        "weights": np.asfortranarray(weights / weights.sum(axis=1, keepdims=True)),
        "f": body.triangles.astype(np.uint32),
        "kintree_table": np.array([parents, range(33)], np.uint32),
        "extra": Trap(folder / "sprung"),
    }
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "chumpy", chumpy)
        (folder / "smal.pkl").write_bytes(pickle.dumps(stored, protocol))
    return folder / "smal.pkl", points.rest


@pytest.mark.parametrize("protocol", [2, 5])
def test_a_smal_file_takes_the_models_place_and_its_code_never_runs(tmp_path, monkeypatch, protocol):
    from posed_photos import write_folder

    from neuralpets.photos.align import align
    from neuralpets.photos.folder import read_photos
    from neuralpets.photos.photo_terms import PhotoTerms

    path, rest = smal_file(tmp_path, monkeypatch, protocol)
    smal = load_body(path)
    assert not (tmp_path / "sprung").exists()
    ours, theirs = (p - p.mean(axis=0) for p in (rest[-len(LANDMARKS) :], smal.landmarks.rest))
    assert np.linalg.norm(ours - theirs, axis=1).mean() < 0.05
    (photo,) = read_photos(write_folder(tmp_path / "photos", [1.3], species="retriever"))
    assert align(smal, [PhotoTerms(photo)])[0].iou(0) > 0.85


@pytest.mark.parametrize(
    "names",
    [
        {
            "r_front_knee": "right_elbow",
            "r_front_ankle": "right_wrist",
            "l_back_knee": "left_knee",
            "lure": None,
        },
        {
            "L_F_Elbow": "left_elbow",
            "L_F_Knee": "left_wrist",
            "R_B_Elbow": "right_knee",
            "R_B_Knee": "right_hock",
        },
        {"tail": None, "left_paw": None, "left_foot": "left_hind_paw"},
        {"Tail": "tail_base", "tail_end": "tail_tip"},
        {"tail": None, "tail1": "tail_base", "tail2": "tail_tip"},
        {"Left Front Paw": "left_front_paw", "Root of tail": "tail_base", "rightEarTip": "right_ear_tip"},
        {"front_left_thai": "left_elbow", "back_right_paw": "right_hind_paw", "LF_hoof": "left_front_paw"},
        {
            "tail_base": "tail_base",
            "tail1": "tail_middle",
            "tail2": "tail_tip",
            "spine": "back",
            "back": None,
        },
        {
            "TTI": "tail_base",
            "Tail_0": "tail_quarter",
            "Tail_1": "tail_middle",
            "Tail_2": "tail_three_quarters",
        }
        | {"TailTip": "tail_tip", "Haunch_left": "left_hip", "Ear_R": "right_ear_base"},
    ],
)
def test_names_in_use_find_their_landmarks(names):
    assert match_names(list(names)) == {name: landmark for name, landmark in names.items() if landmark}


def test_a_file_overrules_the_names(tmp_path):
    keypoints, path = ["Schnauze", "nose", "lure", "head"], tmp_path / "names.txt"
    path.write_text('# ours\r\n"Schnauze" = "Nose"\r\n\r\nhead =\r\n', encoding="utf-16")
    assert match_names(keypoints, read_names(path, keypoints)) == {"Schnauze": "nose"}
    for text, cause in (
        ("lure = nose\nlure = chin", 'line 2: "lure" has two landmarks'),
        ("lure = nose; head = chin", "line 1: write one"),
        ("lure = bait", "line 1: write"),
        ("\npaw = nose", 'line 2: there is no keypoint "paw"'),
    ):
        path.write_text(text)
        with pytest.raises(PetError, match=cause):
            read_names(path, keypoints)
