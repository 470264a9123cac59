"""Train the controller that ships with the add-on, on motion that the project generates itself."""

import argparse
from pathlib import Path

import torch

from neuralpets.commands.console import progress_display
from neuralpets.motion.procedural import generate_clips
from neuralpets.motion.training import ControllerSettings, train_controller
from neuralpets_core.motion.model import DEFAULT_CONTROLLER


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=DEFAULT_CONTROLLER)
    parser.add_argument("--minutes", type=float, default=60.0, help="of generated motion")
    parser.add_argument("--iterations", type=int, default=ControllerSettings.iterations)
    parser.add_argument("--resume", action="store_true")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    # Unmirrored, the gallop always has the same lead, and the network never has to choose between two.
    settings = ControllerSettings(arguments.iterations, mirror=False)
    with progress_display("auto") as report:
        train_controller(
            generate_clips(arguments.minutes), arguments.output, settings, arguments.resume, report
        )


if __name__ == "__main__":
    main()
