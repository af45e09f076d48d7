"""`eacsuite import video`."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

DESCRIPTION = "Put a video into a BIDS dataset."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    help = "when the first frame was taken, on the clock of the task's events (default: 0)"
    parser.add_argument("--start-time", type=float, metavar="SECONDS", help=help)
    help = "in a picture of several chambers, this participant's: from 1, in reading order"
    parser.add_argument("--chamber", type=int, metavar="N", help=help)
    help = "this participant's part of the picture, in pixels from the top left"
    parser.add_argument("--crop", type=int, nargs=4, metavar=("X", "Y", "WIDTH", "HEIGHT"), help=help)
    help = "the frames per second that you expect; timestamps that say otherwise are then warned of"
    parser.add_argument("--rate", type=float, metavar="HZ", help=help)
    parser.add_argument("--link", action="store_true", help="link to the file in place of copying it")


def files(file: Path, root: Path, entities: Mapping[str, str], args: argparse.Namespace) -> dict[Path, Any]:
    from bids_app.steps.freezing.importing import Choices, video_files

    choices = Choices(args.start_time, args.chamber, args.crop and tuple(args.crop), args.rate, args.link)
    return video_files(file, root, entities, choices)
