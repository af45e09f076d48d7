"""Each command: its arguments, and the one call that does its work. Heavy imports wait until the arguments are read."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from bids_app.cli.clips import clips
from bids_app.cli.importing.study import KINDS, draft, study
from bids_app.cli.parser import IGNORED, Parser, absolute, add_nprocs, add_settings, build_parser, label, to_request
from bids_app.cli.review import review
from bids_app.engine.environment import scratch_folder
from bids_app.errors import ExitCode, InputError, Refusal
from bids_app.settings.species import PROFILES, find_species

if TYPE_CHECKING:
    from bids_app.settings.schema import Settings

SHEETS = {"draft": draft, "study": study}


def analyse(arguments: list[str]) -> int:
    args = build_parser().parse_args(arguments)
    _check_species(args.species)
    request, chosen = to_request(args), _read_settings(args)
    from bids_app.steps.run import run

    return run(request, chosen)


def settings(arguments: list[str]) -> int:
    parser = Parser("eacsuite settings", "Print every setting with its value and meaning, as TOML for --config.")
    add_settings(parser)
    chosen = _read_settings(parser.parse_args(arguments))
    from bids_app.settings.load import as_toml

    print(as_toml(chosen), end="")
    return ExitCode.OK


def demo(arguments: list[str]) -> int:
    parser = Parser("eacsuite demo", "Simulate a small study with planted effects, and run both levels on it.")
    parser.add_argument("dir", type=absolute, help="gets bids/ and derivatives/")
    help = "only write a lab's own files for this tutorial, and analyse nothing"
    parser.add_argument("--tutorial", choices=("extinction", "imaging"), help=help)
    add_nprocs(parser)
    parser.add_argument("-v", "--verbose", action="store_true", help="show tracebacks")
    args = parser.parse_args(arguments)
    if args.tutorial:
        from bids_app.demo.tutorials import write_tutorial

        return write_tutorial(args.tutorial, args.dir)
    from bids_app.demo.run import run_demo
    from bids_app.demo.study import Study

    options = (["--nprocs", str(args.nprocs)] if args.nprocs else []) + (["-v"] if args.verbose else [])
    return run_demo(Study(args.dir), lambda command: analyse([*command, *options]))


def fetch(arguments: list[str]) -> int:
    parser = Parser("eacsuite fetch", "Download templates into TEMPLATEFLOW_HOME and seeds into EACSUITE_DATA.")
    parser.add_argument("--species", metavar="NAME", help="macaque or human (default: both)")
    parser.add_argument("-v", "--verbose", action="store_true", help="show tracebacks")
    args = parser.parse_args(arguments)
    _check_species(args.species)
    from bids_app.cli.fetch import run

    run(args.species)
    return ExitCode.OK


def import_(arguments: list[str]) -> int:
    chooser = Parser("eacsuite import", "Put a study, or one recording, into a BIDS dataset. Each kind takes --help.")
    chooser.add_argument("kind", choices=[*SHEETS, *KINDS])
    if (kind := chooser.parse_args(arguments[:1]).kind) in SHEETS:
        return SHEETS[kind](arguments[1:])
    module = KINDS[kind]
    parser = _import_parser(kind, module.DESCRIPTION)
    module.add_arguments(parser)
    args = parser.parse_args(arguments[1:])
    if not args.file.exists():
        raise Refusal(ExitCode.NO_INPUT, f"{args.file}: no such file.\nCheck its name and folder.")
    given = {"sub": args.participant_label, "ses": args.session_label, "task": args.task}
    given |= {"acq": args.acq, "run": args.run}
    entities = {key: label(text, key) for key, text in given.items() if text is not None}
    with scratch_folder(args.bids_dir):
        from bids_app.outputs.raw.dataset import add_files

        add_files(
            args.bids_dir,
            entities["sub"],
            files := module.files(args.file, args.bids_dir, entities, args),
            args.species,
        )
    for path in files:
        print(f"Wrote {path}")
    return ExitCode.OK


def _import_parser(kind: str, description: str) -> Parser:
    def index(text: str) -> str:
        int(text)
        return text

    parser = Parser(f"eacsuite import {kind}", description)
    parser.add_argument("file", type=absolute, help="what to import; it is left as it is")
    parser.add_argument("bids_dir", type=absolute, help="the dataset; made if it does not exist")
    parser.add_argument("--participant-label", "--participant_label", required=True, metavar="LABEL")
    parser.add_argument("--task", required=True, metavar="LABEL")
    parser.add_argument("--session-label", "--session_label", "--session-id", metavar="LABEL")
    parser.add_argument("--acq", metavar="LABEL", help="tells apart two recordings of one task, such as two cameras")
    parser.add_argument("--run", type=index, metavar="N")
    parser.add_argument("--species", metavar="NAME", help="for a new participant's row in participants.tsv")
    parser.add_argument("-v", "--verbose", action="store_true", help="show tracebacks")
    return parser


def _read_settings(args: argparse.Namespace) -> "Settings":
    from bids_app.inputs.text import read_text
    from bids_app.settings.load import load_settings

    try:
        toml = read_text(args.config) if args.config and not _is_blank(args) else ""
    except InputError as error:
        raise Refusal(ExitCode.USAGE, str(error)) from error
    ignored = [IGNORED[what] for what in getattr(args, "ignore", ())]
    return load_settings(args.preset, toml, [*args.set, *ignored], str(args.config))


def _is_blank(args: argparse.Namespace) -> bool:
    return args.config.is_file() and args.config.stat().st_size == 0


def _check_species(name: str | None) -> None:
    if name is not None and find_species(name) is None:
        known = ", ".join(species.name for species in PROFILES)
        raise Refusal(ExitCode.USAGE, f"Unknown species {name!r}.\nUse one of {known}, or other.")


COMMANDS: dict[str, Callable[[list[str]], int]] = {
    "clips": clips,
    "demo": demo,
    "fetch": fetch,
    "import": import_,
    "review": review,
    "settings": settings,
}
