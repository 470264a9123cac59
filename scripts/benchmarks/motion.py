"""Measure a motion controller: speed, stability, path following and, given takes, skate and stiffness.

With a folder of BVH takes (centimetres, 60 frames a second), it trains on four in five and tests on the rest.
"""

import argparse
import json
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from neuralpets.commands.console import progress_display
from neuralpets.motion.labels import label_clip, measure_proportions, runs
from neuralpets.motion.procedural import random_wishes
from neuralpets.motion.quality import foot_skate, leg_rotation
from neuralpets.motion.sources import SourceSettings, load_clips
from neuralpets.motion.takes import take_landmarks
from neuralpets_core.formats.bvh import read_bvh
from neuralpets_core.motion import drive, figure
from neuralpets_core.motion.anatomy import find_map
from neuralpets_core.motion.character import Animal
from neuralpets_core.motion.commands import parse_orders
from neuralpets_core.motion.controller import Controller
from neuralpets_core.motion.director import Director
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.figure import RATE
from neuralpets_core.motion.landmarks import figure_bones, rig_landmarks
from neuralpets_core.motion.model import MotionModel, load_model
from neuralpets_core.motion.rig_measures import measure_body

FPS = 60
SKATE_HEIGHT_CM = 2.5
WALKING_CM_A_SECOND = (40, 130)
_WISH_LEAD = 6  # steps by which momentum delays a wish


def _animal(model: MotionModel) -> Animal:
    """On a rig of the controller's own build, in centimetres."""
    bones = figure_bones(model.stand * 100 * model.repertoire.leg_metres)
    return Animal(measure_body(bones, find_map(bones)), model)


def _locked(animal: Animal, wishes: Iterable[Wish]) -> np.ndarray:
    """Landmarks at FPS, after foot locking and IK."""
    stream, frames, bones = iter(wishes), [], animal.body.bones
    while posed := animal.advance(1 / FPS, stream):
        frames.append([posed.bones.get(bone, posed.root) for bone in range(len(bones.names))])
    return rig_landmarks(animal.body, np.array(frames))


def _raw(model: MotionModel, wishes: Sequence[Wish]) -> np.ndarray:
    """Landmarks at FPS in centimetres, straight from the network."""
    controller = Controller(model)
    points = np.array([controller.frame.points, *(controller.step(wish).points for wish in wishes)])
    steps = np.arange(1, len(wishes) * FPS // RATE) * RATE / FPS
    return CubicSpline(np.arange(len(points)), points)(steps) * 100 * model.repertoire.leg_metres


def against_capture(model: MotionModel, files: Sequence[Path]) -> dict[str, float]:
    """The controller is sent along each take's own path; the frames where the dog walked are compared."""
    clips = load_clips(files, SourceSettings())
    captured, build = (
        take_landmarks({file: read_bvh(file) for file in files}, None, {}),
        measure_proportions(clips),
    )
    found: dict[str, list[np.ndarray]] = {}
    for file, clip in zip(files, clips, strict=True):
        labelled = label_clip(clip, build)
        speed, turn = labelled.timeline[:, [drive.FORWARD, drive.TURN]].T
        pace = speed * 100 * clip.leg_metres
        walking = labelled.usable & (pace > WALKING_CM_A_SECOND[0]) & (pace < WALKING_CM_A_SECOND[1])
        for start, stop in (run for run in runs(walking) if run[1] - run[0] >= RATE):
            steps = np.clip(np.arange(start - 2 * RATE, stop + 4) + _WISH_LEAD, 0, len(speed) - 1)
            wishes = [Wish(max(speed[step], 0.0), turn[step]) for step in steps]
            span = slice(2 * FPS, 2 * FPS + (stop - start) * FPS // RATE)
            motions = {
                "capture": captured[file][start * FPS // RATE : stop * FPS // RATE],
                "network": _raw(model, wishes)[span],
                "locked": _locked(_animal(model), wishes)[span],
            }
            for name, points in motions.items():
                found.setdefault(f"skate_cm_{name}", []).append(foot_skate(points, SKATE_HEIGHT_CM))
                found.setdefault(f"leg_degrees_{name}", []).append(leg_rotation(points))
    figures = {name: float(np.concatenate(values).mean()) for name, values in sorted(found.items())}
    return figures | {"walking_seconds": sum(map(len, found["skate_cm_capture"])) / FPS}


def circle_error(model: MotionModel, radius: float = 150.0) -> dict[str, float]:
    """How far the middle of the body strays from a circle, over a lap of each gait that fits it."""
    errors = {}
    for gait in ("walk", "trot"):
        animal = _animal(model)
        orders = parse_orders(f"circle 0 {radius} radius {radius} {gait}")
        middle = figure.girdles(_locked(animal, Director(animal).carry_out(orders))).mean(axis=1)
        distances = np.linalg.norm(middle[:, :2] - (0, radius), axis=1)
        errors[f"circle_cm_{gait}"] = float(np.abs(distances - radius).mean())
    return errors


def endurance(model: MotionModel) -> dict[str, float]:
    """Ten minutes of random commands: the time of a step, and how far the body ever gets out of shape."""
    wishes, controller = list(random_wishes(600, seed=987_654)), Controller(model)
    started = time.process_time()
    poses = np.array([controller.step(wish).pose for wish in wishes])
    step_ms = 1000 * (time.process_time() - started) / len(wishes)
    animal, started = _animal(model), time.process_time()
    for wish in wishes[:3000]:
        animal.step(wish)
    with_overlay_ms = (time.process_time() - started) / 3
    legs, standing = (
        np.linalg.norm(np.diff(p[..., figure.LEGS, :], axis=-2), axis=-1).sum(-1)
        for p in (poses, model.stand)
    )
    return {
        "step_cpu_ms": step_ms,
        "step_with_overlay_cpu_ms": with_overlay_ms,
        "farthest_landmark_legs": float(np.linalg.norm(poses, axis=-1).max()),
        "leg_length_error_mean": float(np.abs(legs / standing - 1).mean()),
        "leg_length_error_most": float(np.abs(legs / standing - 1).max()),
    }


def _train(files: Sequence[Path], output: Path, iterations: int | None) -> float:
    import torch

    from neuralpets.motion.training import ControllerSettings, train_controller

    torch.set_num_threads(1)
    started, settings = time.process_time(), ControllerSettings(iterations or ControllerSettings.iterations)
    with progress_display("auto") as report:
        train_controller(load_clips(files, SourceSettings(), report), output, settings, report=report)
    return (time.process_time() - started) / 60


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--takes", type=Path, help="a folder of BVH files")
    parser.add_argument("--controller", type=Path, help="measured if it exists, else trained on the takes")
    parser.add_argument("--iterations", type=int)
    arguments = parser.parse_args()
    if arguments.takes and not arguments.controller:
        parser.error("--takes needs --controller, the file to train")
    figures, files = {}, sorted(arguments.takes.glob("*.bvh")) if arguments.takes else []
    held_out = files[2::5]
    if files and not arguments.controller.exists():
        training = [file for file in files if file not in held_out]
        figures["training_cpu_minutes"] = _train(training, arguments.controller, arguments.iterations)
    model = load_model(arguments.controller)
    figures |= (against_capture(model, held_out) if files else {}) | circle_error(model) | endurance(model)
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}, indent=2))


if __name__ == "__main__":
    main()
