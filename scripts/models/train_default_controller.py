"""Train the controller that ships with the add-on, on motion that the project generates itself."""

import argparse
from pathlib import Path

import torch

from neuralpets.commands.console import progress_display
from neuralpets.motion.examples import training_set
from neuralpets.motion.gaits import GAIT_SETS
from neuralpets.motion.procedural import LEG_METRES, generate_labelled_clips, standing_pose
from neuralpets.motion.training import ControllerSettings, train_on_set
from neuralpets_core.motion.model import DEFAULT_CONTROLLER


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=DEFAULT_CONTROLLER)
    parser.add_argument("--minutes", type=float, default=80.0, help="of generated motion")
    parser.add_argument("--iterations", type=int, default=12_000)
    parser.add_argument("--resume", action="store_true")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    # Unmirrored, the gallop always has the same lead, and the network never has to choose between two.
    settings = ControllerSettings(arguments.iterations, width=192, mirror=False)
    species = {name: gaits.speeds for name, gaits in GAIT_SETS.items()}
    examples = training_set(generate_labelled_clips(arguments.minutes), standing_pose(), LEG_METRES, species)
    with progress_display("auto") as report:
        train_on_set(examples, arguments.output, settings, arguments.resume, report)


if __name__ == "__main__":
    main()
