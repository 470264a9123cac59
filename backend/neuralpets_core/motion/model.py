"""A trained controller: the `.motion` file, and its networks in plain numpy."""

import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import PetError
from ..formats.archives import CORRUPTION_ERRORS, Archive, save_arrays
from . import features
from .drive import FUTURE, PAST
from .figure import LANDMARKS, ROTATIONS

FORMAT_VERSION = 2  # format 1 has no rotations, species or reverse speed
DEFAULT_CONTROLLER = Path(__file__).with_name("default.motion")
NETWORKS = ("rhythm", "gating", "experts")
LAYERS = 3
_PARTS = ("mean", "scale", *(f"{kind}{layer}" for layer in range(LAYERS) for kind in ("weight", "bias")))
_ARRAYS = {
    "stand",
    "bounds",
    "output_scale",
    *(f"{network}.{part}" for network in NETWORKS for part in _PARTS),
}


@dataclass(frozen=True)
class Repertoire:
    """What the clips held, and so what the controller can be asked for."""

    leg_metres: float
    speeds: dict[str, float]  # of walk, trot and run, in leg lengths a second
    seconds: dict[str, float]  # of training motion, by label
    flight_steps: int
    foot_range: float  # how far from where it stands a planted foot gets
    run_up: float  # the speed that a jump needs, if the clips held none from a standstill
    fastest_jump: float
    reverse_speed: float = 0.0  # 0 if the clips showed no backing up
    species: dict[str, dict[str, float]] = field(
        default_factory=dict
    )  # the gaits' speeds of each that it knows

    def gait_speed(self, gait: str, species: str) -> float:
        """Without a canter of its own, a controller goes halfway between its trot and its run."""
        speeds = self.species.get(species, self.speeds)
        return speeds.get(gait) or (speeds["trot"] + speeds["run"]) / 2

    def knows(self, label: str) -> bool:
        return self.seconds[label] > 0.2


@dataclass(frozen=True, eq=False)
class MotionModel:
    repertoire: Repertoire
    arrays: dict[str, np.ndarray]  # weights are (experts, inputs, outputs)

    @property
    def stand(self) -> np.ndarray:
        """(24, 3): the animal standing square, which answers to a rig's rest pose."""
        return self.arrays["stand"].astype(float)

    @property
    def rows(self) -> int:
        """Of a pose: the landmarks, and the rotations if it predicts them."""
        return len(self.arrays["output_scale"])

    @property
    def first_pose(self) -> np.ndarray:
        """(rows, 3): standing, with no rotation."""
        return np.concatenate([self.stand, np.zeros((self.rows - LANDMARKS, 3))])

    @property
    def format(self) -> int:
        return FORMAT_VERSION if self.rows > LANDMARKS else 1

    def phase_advance(self, phase_input: np.ndarray) -> np.ndarray:
        return self._run("rhythm", phase_input) / 10

    def pose_change(self, gating_input: np.ndarray, expert_input: np.ndarray) -> np.ndarray:
        """Eq. 15 of Artemis: the gating network blends the experts, layer by layer."""
        scores = self._run("gating", gating_input)
        shares = np.exp(scores - scores.max())
        change = self._run("experts", expert_input, shares / shares.sum())
        return change.reshape(-1, 3) * self.arrays["output_scale"]

    @cached_property
    def _layers(self) -> dict[str, list[tuple[np.ndarray, np.ndarray]]]:
        """Weights and biases with the experts side by side, and halved where SiLU follows."""
        return {
            network: [
                (
                    np.hstack(list(self.arrays[f"{network}.weight{layer}"])) * factor,
                    self.arrays[f"{network}.bias{layer}"].ravel() * factor,
                )
                for layer, factor in enumerate([0.5] * (LAYERS - 1) + [1.0])
            ]
            for network in NETWORKS
        }

    def _run(self, network: str, values: np.ndarray, shares: np.ndarray | None = None) -> np.ndarray:
        arrays = self.arrays
        values = ((values - arrays[f"{network}.mean"]) / arrays[f"{network}.scale"]).astype(np.float32)
        for layer, (weight, bias) in enumerate(self._layers[network]):
            values = values.dot(weight) + bias
            if shares is not None:
                values = shares.dot(values.reshape(len(shares), -1))
            if layer < LAYERS - 1:
                values += values * np.tanh(values)  # SiLU of twice these, with no overflow
        return values


def save_model(model: MotionModel, path: Path) -> None:
    header = json.dumps({"format": model.format, "repertoire": asdict(model.repertoire)})
    stored: dict[str, Any] = {
        name: array.astype(np.float16 if "weight" in name else np.float32)
        for name, array in model.arrays.items()
    }
    save_arrays(path, True, header=np.frombuffer(header.encode(), np.uint8), **stored)


def load_model(path: Path | str | None = None) -> MotionModel:
    """Read a `.motion` file; with no path, the controller that ships with the add-on."""
    path = Path(path or DEFAULT_CONTROLLER)
    try:
        with Archive(path) as stored:
            header = json.loads(stored["header"].tobytes())
            if header["format"] not in (1, FORMAT_VERSION):
                raise PetError(
                    f"{path} has motion format {header['format']}, and this version reads formats "
                    f"1 to {FORMAT_VERSION}. Update Neural Pets, or train the controller again."
                )
            arrays = {name: stored[name].astype(np.float32) for name in _ARRAYS}
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("weights that are not numbers")
        model = MotionModel(Repertoire(**header["repertoire"]), arrays)
        _try_a_step(model)
        return model
    except OSError as error:
        raise PetError(f"Cannot read the controller {path}: {error.strerror}. Check the path.") from error
    except CORRUPTION_ERRORS as error:
        raise PetError(
            f"{path} is not a motion controller, or is damaged. Make one with `neuralpets motion train`."
        ) from error


def _try_a_step(model: MotionModel) -> None:
    """Raises a ValueError if the arrays do not fit each other or the features."""
    if model.rows not in (LANDMARKS, LANDMARKS + ROTATIONS) or model.arrays["bounds"].shape != (
        2,
        model.rows,
        3,
    ):
        raise ValueError("a pose of the wrong size")
    species = np.zeros(len(model.repertoire.species))
    phases, control = np.zeros(4), features.controls(np.zeros((PAST + 1 + FUTURE, 9)), species)
    advance = model.phase_advance(features.phase_input(model.first_pose, phases, control))
    inputs = features.expert_input(model.first_pose, phases, advance, control)
    model.pose_change(features.gating_input(phases, control), inputs)


def describe_motion(path: Path | str) -> dict[str, Any]:
    """The facts about a `.motion` file, as `neuralpets info` shows them."""
    model = load_model(path)
    known = model.repertoire
    return {
        "kind": "motion",
        "format": model.format,
        "experts": len(model.arrays["experts.weight0"]),
        "parameters": sum(array.size for array in model.arrays.values()),
        "leg_length_m": round(known.leg_metres, 3),
        "actions": [label for label in known.seconds if known.knows(label)],
        "species": list(known.species),
        "speeds_m_per_s": {gait: round(speed * known.leg_metres, 2) for gait, speed in known.speeds.items()},
        "training_seconds": {label: round(seconds, 1) for label, seconds in known.seconds.items()},
    }
