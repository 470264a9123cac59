"""Score a strand pet with each part of its training left out in turn, on a shot that it never saw.

python scripts/benchmarks/training.py DATASET SHOT.blend CYCLES_FOLDER WORK_FOLDER [--grey]

CYCLES_FOLDER holds Cycles' 0001.png and so on of the shot. With --grey, the colours that were read from the
fur's material are forgotten first, as happens to a material that cannot be followed.
"""

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from shots import cycles_pictures, pet_pictures, write_sheet

from neuralpets import api
from neuralpets.kernels.device import load_kernels
from neuralpets.strands.pet import StrandPet
from neuralpets.strands.renderer import StrandRenderer
from neuralpets.training.checkpoint import SchedulePosition
from neuralpets.training.metrics import compare
from neuralpets.training.process_group import SINGLE_PROCESS
from neuralpets.training.strand_training import StrandTraining
from neuralpets_core.progress import ignore_progress

_GREY = 0.97  # the transmittance of mid-grey hair


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("dataset", "scene", "cycles", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--frames", type=int, default=8)
    parser.add_argument("--steps", type=int, default=api.TRAINING_PRESETS["standard"].steps)
    parser.add_argument("--grey", action="store_true")
    arguments = parser.parse_args()
    dataset, settings = api.read_dataset(arguments.dataset), api.TrainingSettings(steps=arguments.steps)
    assert dataset.appearance, "volume_training.py takes datasets of version 1"
    if arguments.grey:
        fur = replace(dataset.appearance.fur, colours=np.full_like(dataset.appearance.fur.colours, _GREY))
        dataset = replace(dataset, appearance=replace(dataset.appearance, fur=fur))

    pets: dict[str, StrandPet] = {}
    for name in ("shader only", "shader and features"):
        training = StrandTraining(dataset, settings, None, load_kernels(), ignore_progress)
        pets.setdefault("untrained", training.pet())
        if name == "shader only":
            training.rates[1:] = 0, 0
        for step in range(settings.steps):
            training.step(SchedulePosition(step, 0, step / settings.steps), SINGLE_PROCESS)
        pets[name] = training.pet()
        del training
    renderer = StrandRenderer(pets["untrained"])
    with api.Shot.of(renderer.pet, arguments.scene) as shot:
        rows = [cycles_pictures(shot, arguments.cycles, arguments.frames)]
        for name, pet in pets.items():
            renderer.take_training(pet)
            rows.append(pet_pictures(renderer, shot, arguments.work / name, arguments.frames))
            print(json.dumps({"pet": name} | asdict(compare(list(zip(rows[0], rows[-1], strict=True))))))
    write_sheet(arguments.work / "sheet.png", *rows)


if __name__ == "__main__":
    main()
