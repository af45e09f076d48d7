"""Writes the files that are made from the code: the settings and outputs pages, and the Boutiques descriptor."""

import argparse
import json
from pathlib import Path

from bids_app import __version__
from bids_app.cli.parser import LEVELS, build_parser
from bids_app.outputs.spec import load_spec
from bids_app.settings.analyses import NAMES
from bids_app.settings.load import inline_toml
from bids_app.settings.schema import FIELDS, SECTIONS, Settings, flatten
from bids_app.settings.section import notes_of

ROOT = Path(__file__).parents[1]
NOTICE = "<!-- Made by `make generated`; edit the code, not this page. -->"

SETTINGS_INTRO = """\
Give settings in a TOML file (`--config FILE`) or one by one (`--set section.key=value`). `--set` wins over the file,
and the file over `--preset`. `eacsuite settings > settings.toml` writes a file to start from. A setting whose default
is *unset* is found from the data or the species.

A group result holds only participants that agree in every setting but those marked †, which describe a recording.
"""

OUTPUTS_INTRO = """\
The output folder is one BIDS-derivatives dataset. Paths are under `sub-X/[ses-Y/]`, or with a leading `/` under the
root. `*` is the source's entities, and a `[part]` appears only where it applies. Each data file's sidecar gives its
`Sources`, `Settings`, units and columns.

A column of `group/measures.tsv` is `family_entities_measure`, as in `freezing_task-nec_percent`; a column of
`group/qc.tsv` is `family_measure`.
"""


def table(header, rows):
    cells = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(" ".join(c.split()).replace("|", "\\|") for c in row) + " |\n" for row in cells)


def settings_page():
    def shown(value):
        return "*unset*" if value is None else f"`{inline_toml(value)}`"

    parts = [NOTICE, "# Settings\n", SETTINGS_INTRO]
    for section in SECTIONS:
        rows = []
        for name, value in flatten(getattr(Settings(), section)).items():
            notes = notes_of(FIELDS[name])
            key = f"`{name.partition('.')[2]}`" + (" †" if notes.get("per_scan") else "")
            rows.append(
                [key, shown(value), shown(notes["paper"]) if "paper" in notes else "", FIELDS[name].description]
            )
        parts += [f"## [{section}]\n", table(["setting", "default", "`--preset paper`", "meaning"], rows)]
    return "\n".join(parts)


def outputs_page():
    def content(output):
        columns = ", ".join(f"`{name}`" for name in output.columns)
        units = f" Units: {output.units}." if output.units else ""
        rounding = f" In steps of 1/{2**output.fraction_bits}." if output.fraction_bits else ""
        return output.description + units + rounding + (f" Columns: {columns}." if columns else "")

    spec, parts = load_spec(), [NOTICE, "# Outputs\n", OUTPUTS_INTRO]
    analyses = {output.analysis for output in spec.outputs.values()}
    for analysis in ["group", *NAMES, *sorted(analyses - {"group", *NAMES})]:
        outputs = [output for output in spec.outputs.values() if output.analysis == analysis]
        rows = [[f"`{'/' * o.root}{o.path.replace('{source}', '*')}`", content(o)] for o in outputs]
        parts += [f"## {analysis}\n", table(["path", "content"], rows)]
    for title, families in (("Measures", spec.measures), ("Quality measures", spec.quality)):
        rows = [
            [family, f"`{name}`", quantity.units or "", quantity.description]
            for family, quantities in families.items()
            for name, quantity in quantities.items()
        ]
        parts += [f"## {title}\n", table(["family", "measure", "units", "meaning"], rows)]
    return "\n".join(parts)


def boutiques_input(action):
    kinds = {"_StoreTrueAction": "Flag", "_CountAction": "Flag"}
    types = {"absolute": "File", "_positive": "Number", "_seed": "Number"}
    kind = kinds.get(type(action).__name__) or types.get(getattr(action.type, "__name__", ""), "String")
    entry = {
        "id": action.dest,
        "name": action.dest,
        "description": action.help,
        "value-key": f"[{action.dest.upper()}]",
    }
    entry |= {"type": "String" if action.dest in ("output_dir", "work_dir") else kind}
    entry |= {"optional": bool(action.option_strings)} | ({"integer": True} if kind == "Number" else {})
    if action.option_strings:
        entry["command-line-flag"] = next(flag for flag in action.option_strings if flag.startswith("--"))
    if isinstance(action, argparse._AppendAction):
        entry |= {"list": True} | ({} if action.nargs else {"list-separator": f" {entry['command-line-flag']} "})
    choices = LEVELS if action.dest == "analysis_level" else action.choices
    return entry | ({"value-choices": list(choices)} if choices else {})


def descriptor():
    inputs = [boutiques_input(action) for action in build_parser()._actions if action.dest not in ("help", "version")]
    content = {
        "name": "eacsuite",
        "description": "A BIDS App for the central extended amygdala",
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["eacsuite", *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [{"id": "outputs", "name": "BIDS derivatives", "path-template": "[OUTPUT_DIR]"}],
        "tags": {"application-type": "bids", "domain": "neuroinformatics"},
    }
    return json.dumps(content, indent=2) + "\n"


GENERATED = {
    "docs/settings.md": settings_page,
    "docs/outputs.md": outputs_page,
    "containers/boutiques.json": descriptor,
}

if __name__ == "__main__":
    for name, make in GENERATED.items():
        (ROOT / name).write_text(make(), encoding="utf-8")
