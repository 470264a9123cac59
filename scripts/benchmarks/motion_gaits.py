"""Compare how much the body moves in each gait with a captured dog's, for the network and for baked rigs.

A figure is a standard deviation over 0.8 s of straight travel, and the median of all such stretches. It is
printed as a ratio to the dog's. `periodic` is the least share of a figure's variance that each stride
repeats.
"""

import argparse
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np
from motion_rigs import Playback, open_rig, run_and_exit

from neuralpets.motion.quality import body_signals, periodic_share
from neuralpets.motion.sources import SourceSettings, load_clips
from neuralpets_addon.motion.animate import MotionSettings, key_poses, make_animal
from neuralpets_core.motion import figure
from neuralpets_core.motion.controller import Controller
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.figure import RATE
from neuralpets_core.motion.landmarks import rig_landmarks
from neuralpets_core.motion.model import load_model
from neuralpets_core.motion.orientations import trunk_heading

_SPEEDS = {"walk": (1.0, 2.2), "trot": (3.0, 5.0), "gallop": (6.0, 10.0)}  # leg lengths a second
_WINDOW, _SETTLING, _MEASURED = 24, 3 * RATE, 3 * RATE  # steps
_FACTOR = 1.5


def straight_stretches(points: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The speed and the landmarks of each."""
    windows = [points[start : start + _WINDOW] for start in range(0, len(points) - _WINDOW, 6)]
    return [
        (float(np.linalg.norm((each[-1] - each[0])[figure.PELVIS, :2])) * RATE / (_WINDOW - 1), each)
        for each in windows
        if np.cos(np.diff(trunk_heading(each[[0, -1]]))[0]) > 0.95
    ]


def _figures(stretches: Sequence[tuple[float, np.ndarray]]) -> dict[str, float]:
    signals = [body_signals(points) for _, points in stretches]
    return {
        name: float(np.median([each[name].std(axis=0).mean() for each in signals])) for name in signals[0]
    }


def _from_network(controller: Path | None, speed: float) -> np.ndarray:
    network = Controller(load_model(controller))
    return np.array([network.step(Wish(speed)).points for _ in range(_SETTLING + _MEASURED)])[_SETTLING:]


def _from_rig(playback: Playback, controller: Path | None, speed: float) -> np.ndarray:
    """Baked with a frame for each of the controller's steps, and read back from Blender."""
    settings = MotionSettings(str(controller) if controller else None, use_scene=False, species="dog")
    animal, wishes = make_animal(playback.rig, settings), repeat(Wish(speed))
    poses = [animal.advance(1 / (RATE * animal.tempo), wishes) for _ in range(_SETTLING + _MEASURED)]
    list(key_poses(playback.rig, animal.body, [posed for posed in poses[_SETTLING:] if posed], "Gait"))
    motions = np.array([playback.frame(index)[0] for index in range(_MEASURED)])
    points = rig_landmarks(replace(playback.body, origin=np.zeros(3), heading=0.0), motions)
    return points / figure.leg_length(points)


def compare(
    dog: dict[str, tuple[float, dict[str, float]]], move: Callable[[float], np.ndarray]
) -> dict[str, object]:
    ratios, periodic = {}, []
    for gait, (speed, real) in dog.items():
        points = move(speed)
        ours, signals = _figures(straight_stretches(points)), body_signals(points)
        ratios[gait] = {name: round(ours[name] / real[name], 2) for name in real}
        period = max(np.arange(9, 30, 0.02), key=lambda each: periodic_share(signals["toe lift"], each))
        periodic += [periodic_share(signal, float(period)) for signal in signals.values()]
    within = sum(1 / _FACTOR < ratio < _FACTOR for gait in ratios.values() for ratio in gait.values())
    return {"within": f"{within} of {len(periodic)}", "periodic": round(min(periodic), 2), **ratios}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", help="as for motion_rigs.py")
    parser.add_argument("--takes", type=Path, required=True, help="a folder of BVH files of a dog")
    parser.add_argument("--controller", type=Path, help="default: the built-in one")
    arguments = parser.parse_args()
    clips, dog = load_clips([arguments.takes], SourceSettings()), {}
    captured = [each for clip in clips for each in straight_stretches(clip.points)]
    for gait, (low, high) in _SPEEDS.items():
        chosen = [each for each in captured if low < each[0] < high]
        dog[gait] = float(np.median([speed for speed, _ in chosen])), _figures(chosen)
    print(json.dumps({"rig": None} | compare(dog, partial(_from_network, arguments.controller))), flush=True)
    for name in arguments.rigs:
        move = partial(_from_rig, Playback(open_rig(name)), arguments.controller)
        print(json.dumps({"rig": Path(name).stem} | compare(dog, move)), flush=True)


if __name__ == "__main__":
    run_and_exit(main)
