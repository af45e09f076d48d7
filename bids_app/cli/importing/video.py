"""`eacsuite import video`."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    help = "when the first frame was taken, on the clock of the task's events (default: 0)"
    parser.add_argument("--start-time", type=float, metavar="SECONDS", help=help)
    help = "in a picture of several chambers, this participant's: from 1, in reading order"
    parser.add_argument("--chamber", type=int, metavar="N", help=help)


def run(args: argparse.Namespace, entities: dict[str, str]) -> list[Path]:
    from bids_app.steps.freezing.importing import import_video

    return import_video(args.file, args.bids_dir, entities, args.species, args.start_time, args.chamber)
