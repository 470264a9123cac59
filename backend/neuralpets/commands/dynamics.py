"""`neuralpets dynamics train`."""

import argparse

from neuralpets_core.formats.dataset import read_dataset
from neuralpets_core.formats.sequences import SequenceFolder
from neuralpets_core.progress import Report

from . import Subparsers, add_command, train


def add_parser(subparsers: Subparsers) -> None:
    group = subparsers.add_parser("dynamics", help="train a pet whose long hair swings")
    verbs = group.add_subparsers(title="commands", metavar="COMMAND", required=True)
    train.add_options(
        add_command(verbs, "train", "train a pet on a dataset that was captured with --dynamics", run)
    )


def run(arguments: argparse.Namespace, report: Report) -> None:
    SequenceFolder(arguments.dataset).read(len(read_dataset(arguments.dataset).skeleton.names))
    train.run(arguments, report)
