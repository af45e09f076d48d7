"""`eacsuite import lfp`."""

import argparse
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

DESCRIPTION = "Convert an amplifier's recording, or a plain array, to iEEG-BIDS."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--stream", metavar="NAME", help="which stream, store, series, array or recording, if there are several"
    )
    parser.add_argument("--part", type=_part, metavar="N", help="which part, if long pauses or resets make several")
    parser.add_argument("--rate", type=_rate, metavar="HZ", help="of a .mat or .npy array")
    parser.add_argument("--unit", choices=("uV", "mV", "V"), help="of the samples, where the file states none")
    parser.add_argument(
        "--line-frequency", type=int, choices=(50, 60), help="of the mains, in Hz, for the notch filter"
    )
    parser.add_argument("--reference", default="n/a", metavar="TEXT", help='such as "skull screw" or "bipolar"')
    parser.add_argument(
        "--region",
        type=_region,
        action="append",
        default=[],
        metavar="NAME=CH1,CH2,...",
        help="the channels in one region; repeats. Channels in none are then not taken as neural",
    )


def files(file: Path, root: Path, entities: Mapping[str, str], args: argparse.Namespace) -> dict[Path, Any]:
    from bids_app.inputs.lfp.amplifiers.streams import Request
    from bids_app.steps.lfp.importing import Options, lfp_files

    request = Request(args.stream, args.part, args.rate, args.unit)
    options = Options(request, args.line_frequency, args.reference, tuple(args.region))
    return lfp_files(file, root, entities, options)


def _part(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a part's number, from 1, not {text!r}")
    return int(text)


def _rate(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+(e[0-9])?", text) or not float(text):
        raise argparse.ArgumentTypeError(f"expected samples a second, such as 1000 or 1017.25, not {text!r}")
    return float(text)


def _region(text: str) -> tuple[str, list[str]]:
    name, _, listing = (part.strip() for part in text.partition("="))
    channels = [channel.strip() for channel in listing.split(",") if channel.strip()]
    if not (name and channels):
        raise argparse.ArgumentTypeError(f"expected NAME=CH1,CH2,..., not {text!r}")
    return name, channels
