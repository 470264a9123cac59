"""Train the pose prior that ships for motion capture, on motion that the project generates itself."""

import torch

from neuralpets.commands.console import progress_display
from neuralpets.mocap.prior import DEFAULT_PRIOR, save_prior
from neuralpets.mocap.prior_training import train_prior
from neuralpets.motion.procedural import generate_clips

if __name__ == "__main__":
    torch.set_num_threads(1)
    with progress_display("auto") as report:
        save_prior(train_prior(generate_clips(6), report=report), DEFAULT_PRIOR)
