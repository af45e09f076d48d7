"""`eacsuite import draft` and `eacsuite import study`."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from bids_app.cli.importing import lfp, pose, video
from bids_app.cli.parser import Parser, absolute
from bids_app.engine.environment import scratch_folder
from bids_app.errors import ExitCode, Refusal, listed

KINDS = {"video": video, "pose": pose, "lfp": lfp}


def draft(arguments: list[str]) -> int:
    parser = Parser("eacsuite import draft", "List a folder's recordings in a sheet, to be filled in.")
    parser.add_argument("folder", type=absolute, help="searched at any depth, and left as it is")
    parser.add_argument("sheet", type=absolute, help="a new .xlsx, .ods, .csv or .tsv file")
    parser.add_argument("-v", "--verbose", action="store_true", help="show tracebacks")
    args = parser.parse_args(arguments)
    from bids_app.steps.importing.draft import write_draft

    with scratch_folder(args.sheet.parent):
        made = write_draft(args.folder, args.sheet)
    kinds = Counter(made.table["kind"].fillna("of unknown kind"))
    print(f"Wrote {args.sheet}, with {len(made.table)} rows: {', '.join(f'{n} {k}' for k, n in kinds.items())}.")
    for title, paths in (("Tables of events that no row names yet", made.spare_events), ("Not listed", made.others)):
        if paths:
            print(f"{title}: {listed([str(path.relative_to(args.folder)) for path in paths], 20)}")
    print("What is filled in was guessed from the files' names. Check it, fill in the rest, and add any variables.")
    print("Then: eacsuite import study SHEET BIDS_DIR")
    return ExitCode.OK


def study(arguments: list[str]) -> int:
    parser = Parser("eacsuite import study", "Check a sheet, and import the recordings that the dataset lacks.")
    parser.add_argument("sheet", type=absolute, help="XLSX, ODS, CSV or TSV, with a row for each recording")
    parser.add_argument("bids_dir", type=absolute, help="the dataset; made if it does not exist")
    parser.add_argument("--tab", metavar="NAME", help="of a workbook in which several list recordings")
    parser.add_argument("--species", metavar="NAME", help="for the rows that give none")
    parser.add_argument("--task", metavar="NAME", help="for the rows that need one and give none")
    parser.add_argument("--link", action="store_true", help="link to videos and NIfTI files in place of copying them")
    help = "where the sheet has changed since, let it replace the dataset's variables, events and options"
    parser.add_argument("--update", action="store_true", help=help)
    parser.add_argument("--dry-run", action="store_true", help="only check the sheet")
    parser.add_argument("--skip-bids-validation", action="store_true", help="do not run the validator at the end")
    parser.add_argument("-v", "--verbose", action="store_true", help="show tracebacks")
    args = parser.parse_args(arguments)
    if not args.sheet.is_file():
        raise Refusal(ExitCode.NO_INPUT, f"{args.sheet}: no such file.\nMake one with `eacsuite import draft`.")
    from bids_app.steps.importing.rows import Importer, Order
    from bids_app.steps.importing.study import import_study

    importers = {kind: Importer(_parser(own).option_names(), partial(_files, own)) for kind, own in KINDS.items()}
    order = Order(args.sheet, args.bids_dir, importers, args.tab, args.species, args.task, args.link, args.update)
    with scratch_folder(args.bids_dir):
        return import_study(order, args.dry_run, not args.skip_bids_validation)


def _parser(kind: ModuleType) -> Parser:
    kind.add_arguments(parser := Parser(f"eacsuite import {kind.__name__.rpartition('.')[2]}"))
    return parser


def _files(
    kind: ModuleType, file: Path, root: Path, entities: Mapping[str, str], cells: Mapping[str, str]
) -> dict[Path, Any]:
    return kind.files(file, root, entities, _parser(kind).parse_cells(cells))
