"""From a preset, a settings file and `--set` to checked settings; and back to TOML."""

import textwrap
import tomllib
from collections.abc import Sequence
from typing import Any

import tomli_w
from pydantic import ValidationError

from bids_app.errors import ExitCode, Refusal
from bids_app.settings.schema import FIELDS, SECTIONS, Settings, flatten
from bids_app.settings.section import nearest, notes_of

FORMAT_VERSION = 1


def load_settings(
    preset: str | None = None, toml: str = "", overrides: Sequence[str] = (), origin: str = ""
) -> Settings:
    """Later sources win: defaults, the preset, the text of the file named `origin`, then each `--set`."""
    values: dict[str, Any] = {}
    if preset == "paper":
        for name, field in FIELDS.items():
            if "paper" in notes_of(field):
                _assign(values, name, notes_of(field)["paper"])
    for name, value in _parse_file(toml, origin).items():
        _assign(values, name, value)
    for override in overrides:
        _assign(values, *_parse_override(override))
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise Refusal(ExitCode.USAGE, "\n".join(_explain(dict(problem)) for problem in error.errors())) from None


def as_toml(settings: Settings) -> str:
    """Every setting with its meaning. Those found from the data are commented out, since TOML has no null."""
    lines = [f"format_version = {FORMAT_VERSION}"]
    for name, section in SECTIONS.items():
        lines += ["", f"# {section.__doc__}", f"[{name}]"]
        for key, value in flatten(getattr(settings, name)).items():
            lines += ["", *textwrap.wrap(_meaning(key), 110, initial_indent="# ", subsequent_indent="# ")]
            short = key.partition(".")[2]
            lines.append(f"# {short} =" if value is None else f"{short} = {inline_toml(value)}")
    return "\n".join(lines) + "\n"


def inline_toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{inline_toml(key)} = {inline_toml(item)}" for key, item in value.items() if item is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inline_toml, value)) + "]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()


def _meaning(name: str) -> str:
    notes = notes_of(FIELDS[name])
    if "paper" not in notes:
        return str(FIELDS[name].description)
    paper = "unset" if notes["paper"] is None else inline_toml(notes["paper"])
    return f"{FIELDS[name].description} With --preset paper: {paper}."


def _parse_file(toml: str, origin: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(toml)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = "Put text in straight quotes, and paths with backslashes in single ones; see `eacsuite settings`."
        raise Refusal(ExitCode.USAGE, f"{origin}: not valid TOML: {error}.\n{remedy}") from None
    if tables.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise Refusal(ExitCode.USAGE, f"{origin}: format_version is not {FORMAT_VERSION}.\nUpgrade eacsuite.")
    values: dict[str, Any] = {}
    for name, table in tables.items():
        values |= {f"{name}.{key}": value for key, value in table.items()} if isinstance(table, dict) else {name: table}
    return values


def _parse_override(override: str) -> tuple[str, Any]:
    name, equals, text = (part.strip() for part in override.partition("="))
    if not equals:
        raise Refusal(ExitCode.USAGE, f"--set {override}: expected section.key=value, as in freezing.min_bout=1.")
    try:
        return name, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:  # the shell took the quotes, or none were typed
        return name, _parse_bare(name, text)


def _parse_bare(name: str, text: str) -> Any:
    field = FIELDS.get(name)
    is_list = field is not None and str(field.annotation).startswith(("list", "tuple"))
    if is_list or (text.startswith("[") and text.endswith("]")):
        return [item.strip() for item in text.strip("[]").split(",") if item.strip()]
    return text


def _assign(values: dict[str, Any], name: str, value: Any) -> None:
    *tables, key = name.split(".")
    if ".".join(name.split(".")[:2]) not in FIELDS:
        same_key = [known for known in FIELDS if known.endswith(f".{key}")]
        hint = nearest(name, FIELDS) or nearest(name, same_key)
        raise Refusal(ExitCode.USAGE, f"Unknown setting {name}.{hint}\n`eacsuite settings` lists them all.")
    for table in tables:
        values[table] = dict(values[table]) if isinstance(values.get(table), dict) else {}
        values = values[table]
    values[key] = value


def _explain(problem: dict[str, Any]) -> str:
    name = ".".join(map(str, problem["loc"]))
    cause = "unknown key" if problem["type"] == "extra_forbidden" else problem["msg"].removeprefix("Value error, ")
    field = FIELDS.get(".".join(name.split(".")[:2]))
    meaning = f"\n{field.description}" if field else ""
    return f"Setting {name} = {problem['input']!r}: {cause.rstrip('.')}{'.' * (not cause.endswith('?'))}{meaning}"
