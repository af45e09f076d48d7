"""The paths in a sheet, which may have been typed on another computer."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from bids_app.errors import InputError
from bids_app.settings.section import nearest


class Finder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.stand_ins: set[str] = set()  # other computers' folders that were taken to be this one
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def find(self, typed: str) -> Path:
        """Either slash parts folders. Of an absolute path that is not here, the longest end that is here is taken."""
        text = typed.strip('"')
        text = unquote(text.removeprefix("file://")) if text.startswith("file://") else text
        if os.path.lexists(self.folder / text):
            return Path(os.path.normpath(self.folder / text))
        parts = [part for part in re.split(r"[/\\]", text) if part not in ("", ".")]
        is_absolute = bool(re.match(r"[/\\]|[A-Za-z]:", text))
        for start in range(len(parts) if is_absolute else 1):
            found, lacking = self._follow(parts[start:])
            if lacking is None:
                self.stand_ins |= {"/".join(parts[:start])} if is_absolute else set()
                return Path(os.path.normpath(found))
        names = [name for names in self._listing(found).values() for name in names]
        remedy = f"Give its path from the sheet's folder.{nearest(lacking or '', names)}"
        raise InputError(typed, "no such file.", remedy)

    def _follow(self, parts: Sequence[str]) -> tuple[Path, str | None]:
        """As far as it leads, and the part that is not there. Windows and macOS do not tell case apart."""
        path = self.folder
        for part in parts:
            names = [part] if os.path.lexists(path / part) else self._listing(path).get(_folded(part), [])
            if len(names) != 1:
                return path, part
            path /= names[0]
        return path, None if parts else ""

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            names = self._listings[folder] = {}
            for path in folder.iterdir() if os.access(folder, os.R_OK) and folder.is_dir() else ():
                names.setdefault(_folded(path.name), []).append(path.name)
        return self._listings[folder]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
