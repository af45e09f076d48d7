"""The command line. This module loads nothing heavy, so that `--help` is quick."""

import argparse
import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

from bids_app import __version__
from bids_app.errors import ExitCode, Refusal
from bids_app.settings.analyses import NAMES
from bids_app.settings.request import Request, Resources, Selection

LEVELS = ("participant", "group")
IGNORED = {"fieldmaps": "fmap.correct=false", "slicetiming": "connectivity.slice_timing=false"}  # as in fMRIPrep
OTHER_COMMANDS = """\
other commands (each takes --help):
  eacsuite demo DIR         simulate a small study and run both levels on it, offline
  eacsuite fetch            download templates and seeds
  eacsuite import draft ... list a folder's recordings in a sheet, to be filled in
  eacsuite import study ... put every recording of a sheet into a dataset
  eacsuite import KIND ...  put one video, pose or lfp file into a dataset
  eacsuite review ...       serve the reports and review pages on this computer
  eacsuite clips ...        export blinded clips of scored videos, for raters
  eacsuite settings         print every setting with its default and meaning
"""


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None = None, epilog: str | None = None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter if epilog else argparse.HelpFormatter
        super().__init__(prog, description=description, epilog=epilog, formatter_class=formatter, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        unknown = re.match(r"unrecognized arguments: (-[^\s=]+)", message)
        near = difflib.get_close_matches(unknown[1], self._option_string_actions, n=1) if unknown else []
        hint = f"Did you mean {near[0]}?" if near else f"See `{self.prog} --help`."
        raise Refusal(ExitCode.USAGE, f"{message}.\n{hint}")

    def option_names(self) -> list[str]:
        return [action.dest for action in self._actions if action.dest != "help"]

    def parse_cells(self, cells: Mapping[str, str]) -> argparse.Namespace:
        """Options as the cells of a sheet, by `option_names`. Spaces or commas part a list, and semicolons repeats."""
        from bids_app.inputs.sidecars import as_number, as_truth

        words = []
        for action in (action for action in self._actions if action.dest in cells):
            flag, cell = action.option_strings[0], cells[action.dest]
            if action.nargs == 0:
                if as_truth(cell) is None:
                    raise Refusal(ExitCode.USAGE, f"{flag} is {cell!r}.\nWrite yes or no.")
                words += [flag] * bool(as_truth(cell))
            elif action.nargs:
                words += [flag, *re.split(r"\s*[,;]\s*" if re.search("[,;]", cell) else r"\s+", cell)]
            elif isinstance(action.default, list):
                words += [f"{flag}={part}" for part in cell.split(";") if part.strip()]
            else:
                number = as_number(cell) if action.type else None  # it may have a decimal comma
                words.append(f"{flag}={cell}" if number is None else f"{flag}={number:.15g}")
        return self.parse_args(words)


def build_parser() -> Parser:
    description = "Analyse the central extended amygdala in a BIDS dataset.\nWith no options, run all that applies."
    parser = Parser("eacsuite", description, OTHER_COMMANDS)
    parser.add_argument("bids_dir", type=absolute, help="the BIDS dataset; never written to")
    parser.add_argument("output_dir", type=absolute, help="the root of the derivatives")
    parser.add_argument("analysis_level", type=_level, metavar="{participant,group}", help="run participant first")
    parser.add_argument("--version", action="version", version=f"eacsuite {__version__}")
    _add_selection(parser.add_argument_group("what to analyse"))
    _add_method(parser.add_argument_group("how"))
    _add_running(parser.add_argument_group("running"))
    return parser


def add_settings(group: argparse._ActionsContainer) -> None:
    group.add_argument("--config", type=absolute, metavar="FILE", help="settings, as TOML")
    group.add_argument(
        "--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="one setting; repeats, and wins"
    )
    group.add_argument("--preset", choices=["paper"], help="run each method as near to its paper as can be")


def add_nprocs(group: argparse._ActionsContainer) -> None:
    names = ("--nprocs", "--n_cpus", "--n-cpus", "--nthreads")
    group.add_argument(*names, type=_positive, metavar="N", help="CPUs in all (default: those granted to the job)")


def _add_selection(group: argparse._ActionsContainer) -> None:
    def add_list(*names: str, metavar: str, help: str, choices: tuple[str, ...] | None = None) -> None:
        group.add_argument(*names, nargs="+", action="extend", default=[], choices=choices, metavar=metavar, help=help)

    add_list("--analyses", choices=NAMES, metavar="NAME", help=f"any of {' '.join(NAMES)}, with what they need")
    add_list("--participant-label", "--participant_label", metavar="LABEL", help="with or without sub-")
    add_list("--session-label", "--session_label", "--session-id", metavar="LABEL", help="with or without ses-")
    add_list("--task-id", metavar="TASK", help="only these tasks")
    group.add_argument("--bids-filter-file", type=absolute, metavar="FILE", help="pybids filters, as in fMRIPrep")


def _add_method(group: argparse._ActionsContainer) -> None:
    add_settings(group)
    group.add_argument("--species", metavar="NAME", help="overrides participants.tsv: macaque, human, mouse, rat, ...")
    group.add_argument("--template", metavar="NAME_OR_DIR", help="a template's name, or a TemplateFlow-style folder")
    lists: dict = {"nargs": "+", "action": "extend", "default": []}
    group.add_argument("--atlas", type=absolute, metavar="FILE", help="your own regions or seeds", **lists)
    group.add_argument("--derivatives", metavar="[NAME=]DIR", help="fMRIPrep outputs or corrected masks", **lists)
    group.add_argument("--ignore", choices=IGNORED, metavar="WHAT", help=" or ".join(IGNORED), **lists)
    group.add_argument("--random-seed", type=_seed, default=0, metavar="N", help="of all randomness (default: 0)")


def _add_running(group: argparse._ActionsContainer) -> None:
    add_nprocs(group)
    group.add_argument("--omp-nthreads", type=_positive, default=1, metavar="N", help="CPUs for a step (default: 1)")
    group.add_argument("--mem", "--mem_mb", "--mem-mb", type=_gigabytes, metavar="SIZE", help="in MB, or as in 16G")
    group.add_argument(
        "-w", "--work-dir", "--work_dir", type=absolute, metavar="DIR", help="default: hidden in the output folder"
    )
    group.add_argument("--clean-workdir", action="store_true", help="first clear these participants' work files")
    validation = ("--skip-bids-validation", "--skip_bids_validation", "--skip_bids_validator")
    group.add_argument(*validation, action="store_true", help="do not run the BIDS validator")
    group.add_argument("--dry-run", action="store_true", help="print the plan and input problems; compute nothing")
    group.add_argument("--reports-only", action="store_true", help="only remake the reports")
    cluster = group.add_mutually_exclusive_group()
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="run on an existing Dask cluster")
    cluster.add_argument("--slurm", action="store_true", help="start workers as Slurm jobs")
    group.add_argument("-v", "--verbose", action="count", default=0, help="say why steps rerun; show tracebacks")


def to_request(args: argparse.Namespace) -> Request:
    labels = (_labels(args.participant_label, "sub"), _labels(args.session_label, "ses"), _labels(args.task_id, "task"))
    return Request(
        bids_dir=args.bids_dir,
        out_dir=args.output_dir,
        level=args.analysis_level,
        analyses=tuple(args.analyses),
        selection=Selection(*labels, filter_file=args.bids_filter_file),
        species=args.species,
        template=args.template,
        atlases=tuple(args.atlas),
        derivatives=_named_folders(args.derivatives),
        resources=Resources(args.nprocs, args.omp_nthreads, args.mem, args.scheduler, args.slurm),
        work_dir=args.work_dir,
        clean_workdir=args.clean_workdir,
        seed=args.random_seed,
        validate=not args.skip_bids_validation,
        dry_run=args.dry_run,
        reports_only=args.reports_only,
        verbose=args.verbose,
    )


def absolute(text: str) -> Path:
    """Links to folders are followed, but not a link to a file: git-annex would lose the file's name."""
    path = Path(text).expanduser()
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def label(text: str, key: str) -> str:
    bare = text.strip().rstrip("/").removeprefix(f"{key}-")
    if not re.fullmatch(r"[A-Za-z0-9+]+", bare):
        raise Refusal(ExitCode.USAGE, f"{text!r} is not a BIDS label.\nUse only letters and digits after {key}-.")
    return bare


def _labels(texts: list[str], key: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(label(text, key) for text in texts))


def _named_folders(texts: list[str]) -> dict[str, Path]:
    folders: dict[str, Path] = {}
    for text in texts:
        named = re.fullmatch(r"([\w-]+)=(.+)", text)
        folder = absolute(named[2] if named else text)
        if folders.setdefault(named[1] if named else folder.name, folder) != folder:
            raise Refusal(ExitCode.USAGE, f"--derivatives {text}: that name is taken.\nGive each as NAME=DIR.")
    return folders


def _level(text: str) -> str:
    if text not in LEVELS:
        raise Refusal(ExitCode.UNKNOWN_LEVEL, f"Unknown level {text!r}.\nUse participant or group.")
    return text


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, found {text!r}")
    return int(text)


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**31:
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 to {2**31 - 1}, found {text!r}")
    return int(text)


def _gigabytes(text: str) -> float:
    size = re.fullmatch(r"(\d+\.?\d*)\s*([KMGT]?)(?:I?B)?", text.strip().upper())
    if not size or float(size[1]) == 0:
        raise argparse.ArgumentTypeError(f"expected megabytes or a size such as 16G, found {text!r}")
    return float(size[1]) * 1024.0 ** ("KMGT".index(size[2] or "M") - 2)
