"""Project takes of the MANN dog into noisy cameras, solve them, and compare with the takes.

Errors are mean distances per joint, in percent of the body's length from the nose to the tail's base.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from synthetic_takes import ring_of_cameras, tracked, write_silhouettes
from threadpoolctl import threadpool_limits

from neuralpets.body.model import default_body
from neuralpets.mocap.cameras import read_calibration
from neuralpets.mocap.prior import load_prior
from neuralpets.mocap.run import match_keypoints
from neuralpets.mocap.silhouettes import find_silhouettes
from neuralpets.mocap.solver import Solver
from neuralpets.mocap.tracks import read_tracks
from neuralpets.mocap.triangulate import fill_gaps, plain_triangulation, triangulate
from neuralpets_core.formats.bvh import read_bvh

# A joint's landmark, and the radius in centimetres of the flesh on the bone that ends there.
_CENTRAL: dict[str, tuple[str, float]] = {
    "Hips": ("pelvis", 0),
    "Spine1": ("back", 10),
    "Neck": ("neck", 11),
    "Head": ("head", 7),
}
_CENTRAL |= {
    "Head end": ("nose", 4.5),
    "Tail": ("tail_base", 7),
    "Tail1": ("tail_middle", 2),
    "Tail1 end": ("tail_tip", 1.5),
}
_PAIRED = {
    "Arm": ("shoulder", 5),
    "ForeArm": ("elbow", 4.5),
    "Hand": ("wrist", 2.5),
    "Hand end": ("front_paw", 2.2),
}
_PAIRED |= {"UpLeg": ("hip", 6), "Leg": ("knee", 6), "Foot": ("hock", 3.2), "Foot end": ("hind_paw", 2.2)}
_JOINTS = _CENTRAL | {
    f"{s}{j}": (f"{s.lower()}_{n}", r) for s in ("Left", "Right") for j, (n, r) in _PAIRED.items()
}
_LANDMARKS = [landmark for landmark, _ in _JOINTS.values()]
_Z_UP = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0]])


def solve_take(path: Path, frames: int, extra: str = "", hidden: bool = False) -> dict[str, float]:
    """The liveliest stretch of the take. `extra` is "markers", "silhouettes" or "no prior".

    With `hidden`, no camera tracks the left legs in the middle half of it.
    """
    take, random = read_bvh(path), np.random.default_rng(0)
    joints, motions = [take.names.index(name) for name in _JOINTS], _Z_UP @ take.world_from_joints()
    speed = np.linalg.norm(np.diff(motions[..., 3][:, joints], axis=0), axis=-1).mean(axis=1)
    start = int(np.convolve(speed, np.ones(min(frames, len(speed))), "valid").argmax())
    motions, parents = motions[start : start + frames], [max(take.parents[joint], 0) for joint in joints]
    truth, radii = motions[..., 3][:, joints], np.array([radius for _, radius in _JOINTS.values()], float)
    length = np.linalg.norm(take.offsets[[take.names.index(n) for n in list(_CENTRAL)[1:6]]], axis=1).sum()
    tracks = tracked(truth, _LANDMARKS, ring_of_cameras(truth, 6), random)
    if hidden:
        legs = [index for index, name in enumerate(_LANDMARKS) if name.startswith("left_")]
        middle = slice(len(truth) // 4, 3 * len(truth) // 4)
        tracks.pixels[:, middle, legs], tracks.confidence[:, middle, legs] = np.nan, 0
    markers = None
    if extra == "markers":  # one on the skin of each bone, with a millimetre of noise and a tenth hidden
        directions = random.normal(size=(len(joints), 3))
        places = 0.7 * take.offsets[joints] + radii[:, None] * directions / np.linalg.norm(
            directions, axis=1, keepdims=True
        )
        markers = np.einsum("tjab,jb->tja", motions[:, parents], np.insert(places, 3, 1, axis=1))
        markers += random.normal(0, 0.1, markers.shape)
        markers[random.random(markers.shape[:2]) < 0.1] = np.nan
    with tempfile.TemporaryDirectory() as scratch:
        silhouettes = None
        if extra == "silhouettes":
            ends = np.stack([motions[..., 3][:, parents], truth], axis=2)
            silhouettes = find_silhouettes(
                write_silhouettes(Path(scratch), ends, radii, tracks.cameras), tracks.cameras
            )
        started, body = time.process_time(), default_body()
        prior = None if extra == "no prior" else load_prior()
        solver = Solver(
            body, body.families["dog"], _LANDMARKS, triangulate(tracks, _LANDMARKS), prior, silhouettes
        )
        solution = solver.fit_poses(solver.fit_shape(), markers)
    errors = 100 * np.linalg.norm(solution.positions(solution.keypoints) - truth, axis=-1) / length
    plain = 100 * np.linalg.norm(fill_gaps(plain_triangulation(tracks)) - truth, axis=-1) / length
    figures = {
        "error": errors.mean(),
        "worst_joint": errors.mean(axis=0).max(),
        "plain_triangulation": plain.mean(),
    }
    return {k: round(float(v), 3) for k, v in figures.items()} | {
        "frames": len(truth),
        "cpu_seconds": round(time.process_time() - started, 1),
    }


def mouse(folder: Path) -> dict[str, float]:
    """Median distance from sleap-anipose's reference 3D points, against the length from nose to tail tip."""
    given = read_tracks(sorted(folder.glob("*/*.h5")), read_calibration(folder / "calibration.toml"))
    tracks, landmarks = match_keypoints(given, None)
    with h5py.File(folder / "points3d.h5") as file:
        truth = file["tracks"][:, 0][:, [given.names.index(name) for name in tracks.names]]
    length = np.median(
        np.linalg.norm(truth[:, landmarks.index("nose")] - truth[:, landmarks.index("tail_tip")], axis=1)
    )
    found, body = triangulate(tracks, landmarks), default_body()
    solver = Solver(body, body.families["any"], landmarks, found, load_prior())
    solution = solver.fit_poses(solver.fit_shape())
    results = {
        "robust": found.points,
        "plain": plain_triangulation(tracks),
        "solved": solution.positions(solution.keypoints),
    }
    return {
        k: round(float(100 * np.nanmedian(np.linalg.norm(p - truth, axis=-1)) / length), 2)
        for k, p in results.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--takes", type=Path, help="the folder of the dog's BVH files")
    parser.add_argument("--every", type=int, default=8, help="use one take in so many")
    parser.add_argument("--ablation", action="store_true")
    parser.add_argument(
        "--prior-ablation", action="store_true", help="with and without it, on every take used"
    )
    parser.add_argument("--scaling", action="store_true", help="time 200 frames against 2,000")
    parser.add_argument("--mouse", type=Path, help="the folder of the mouse's session")
    arguments = parser.parse_args()
    files = sorted(arguments.takes.glob("*.bvh")) if arguments.takes else []

    def show(name: str, figures: object) -> None:
        print(json.dumps({name: figures}), flush=True)

    for file in files[:: arguments.every]:
        show(file.stem, solve_take(file, 200))
    for hidden in (False, True) * arguments.ablation:
        for extra in ("", "no prior", "markers", "silhouettes"):
            show(
                (extra or "default") + ", left legs hidden" * hidden, solve_take(files[1], 80, extra, hidden)
            )
    for hidden in (False, True) * arguments.prior_ablation:
        for extra in ("", "no prior"):
            results = [solve_take(file, 80, extra, hidden) for file in files[:: arguments.every]]
            columns = {key: [result[key] for result in results] for key in ("error", "worst_joint")}
            means = {f"mean_{key}": round(float(np.mean(values)), 3) for key, values in columns.items()}
            show(f"all takes, {extra or 'default'}" + ", left legs hidden" * hidden, means | columns)
    for frames in (200, 2000) * arguments.scaling:
        show(f"{frames} frames", solve_take(max(files, key=lambda file: file.stat().st_size), frames))
    if arguments.mouse:
        show("mouse", mouse(arguments.mouse))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
