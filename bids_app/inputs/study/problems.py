"""All that is wrong with a sheet, so that it can be mended in one go."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bids_app.errors import ExitCode, InputError, Refusal, listed


class Problems:
    def __init__(self, sheet: Path) -> None:
        self.sheet = sheet
        self._rows: dict[str, list[int]] = {}

    def add(self, rows: Iterable[int], text: str) -> None:
        self._rows.setdefault(text, []).extend(rows)

    @contextmanager
    def at(self, *rows: int) -> Iterator[None]:
        """An error inside this becomes a problem of these rows."""
        try:
            yield
        except (InputError, Refusal) as error:
            self.add(rows, self.in_sheets_words(str(error)))
        except OSError as error:
            self.add(rows, f"{error.filename}: {error.strerror}. Check its permissions and the free space.")

    def in_sheets_words(self, text: str) -> str:
        """Paths start from the sheet, and the options of `import` are its columns."""
        text = text.replace(f"{self.sheet}: ", "").replace(f"{self.sheet.parent}/", "").replace("\n", " ")
        text = re.sub(r"^argument | See `[^`]+ --help`\.$", "", text)
        return re.sub(r"(?<![\w-])--([a-z][a-z-]*)", lambda option: f"`{option[1].replace('-', '_')}`", text)

    def check(self, outcome: str) -> None:
        if self._rows:
            ordered = sorted(self._rows.items(), key=lambda problem: min(problem[1], default=0))
            lines = [f"  {name_rows(rows)}: {text}" if rows else f"  {text}" for text, rows in ordered]
            count = f"{len(lines)} problem{'s' * (len(lines) > 1)}"
            raise Refusal(ExitCode.BAD_INPUT, "\n".join([f"{self.sheet}: {count}. {outcome}", *lines]))


def name_rows(rows: Iterable[int]) -> str:
    numbers = sorted(set(rows))
    return f"row{'s' * (len(numbers) > 1)} {listed(list(map(str, numbers)), 40)}"
