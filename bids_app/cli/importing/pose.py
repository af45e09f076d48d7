"""`eacsuite import pose`."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

DESCRIPTION = "Convert DeepLabCut, SLEAP, DANNCE or NWB tracks to Motion-BIDS."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rate", "--fps", type=float, metavar="HZ", help="frames per second; needed unless the file has timestamps"
    )
    parser.add_argument(
        "--individual", metavar="NAME", help="import only this animal (default: each, as its own acq- recording)"
    )
    parser.add_argument("--join", action="store_true", help="all its tracks are fragments of one animal")
    help = "of the first frame, on the clock of the task's events (default: that of the task's video, or 0)"
    parser.add_argument("--start-time", type=float, metavar="SECONDS", help=help)
    parser.add_argument("--parts", nargs="+", metavar="NAME", help="names for the parts, in the file's order")
    parser.add_argument(
        "--units", metavar="UNIT", help="of the positions (default: the file's, or the tracker's usual)"
    )
    parser.add_argument("--tracksys", metavar="LABEL", help="names the tracker in the file names (default: its own)")


def files(file: Path, root: Path, entities: Mapping[str, str], args: argparse.Namespace) -> dict[Path, Any]:
    from bids_app.steps.pose.importing import Choices, pose_files

    choices = Choices(args.rate, args.individual, args.parts, args.units, args.tracksys, args.join, args.start_time)
    return pose_files(file, root, entities, choices)
