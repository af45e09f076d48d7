"""`eacsuite import lfp`."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--stream", metavar="NAME", help="which stream, series or legacy recording, if there are several"
    )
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


def run(args: argparse.Namespace, entities: dict[str, str]) -> list[Path]:
    from bids_app.steps.lfp.importing import Options, import_lfp

    options = Options(args.stream, args.line_frequency, args.reference, tuple(args.region))
    return import_lfp(args.file, args.bids_dir, entities, options, args.species)


def _region(text: str) -> tuple[str, list[str]]:
    name, _, listing = (part.strip() for part in text.partition("="))
    channels = [channel.strip() for channel in listing.split(",") if channel.strip()]
    if not (name and channels):
        raise argparse.ArgumentTypeError(f"expected NAME=CH1,CH2,..., not {text!r}")
    return name, channels
