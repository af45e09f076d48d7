"""What earlier steps produced, as later steps and the reports see it."""

import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.source import Named
from bids_app.outputs.formats import read_file
from bids_app.outputs.names import sidecar_path, visit_ids
from bids_app.outputs.records import Record, Value

VALUE_COLUMNS = ["participant_id", "session_id", "family", "name", "entities", "value", "weight"]


@dataclass(frozen=True)
class Product(Named):
    """One derivative file. As a `source`, it names new outputs as its own source would."""

    root: Path
    relative: str
    kind: str
    entities: Mapping[str, str] = field(hash=False)  # of its source
    fields: Mapping[str, str] = field(hash=False)  # that filled its pattern, such as `space` and `seed`

    @property
    def path(self) -> Path:
        return self.root / self.relative

    @property
    def metadata(self) -> dict[str, Any]:
        return self._read(self.root / sidecar_path(PurePosixPath(self.relative)))

    def read(self) -> Any:
        """The content, as the type in which it was written."""
        return self._read(self.path)

    @staticmethod
    def _read(path: Path) -> Any:
        try:
            return read_file(path)
        except (OSError, EOFError, ValueError) as error:
            cause = f"this derivative is missing or damaged ({type(error).__name__})."
            raise InputError(path, cause, "Run the participant level again to remake it.") from error


@dataclass(frozen=True)
class Results:
    """The records of some steps. Outputs and values come only from the steps that finished."""

    root: Path
    records: tuple[Record, ...] = ()
    work: Path | None = None

    @property
    def done(self) -> list[Record]:
        return [record for record in self.records if record.status == "done"]

    def only(self, *analyses: str, subject: str | None = None) -> "Results":
        """The steps of these analyses (of all, if none is named), and of this participant."""
        kept = [r for r in self.records if (not analyses or r.analysis in analyses) and subject in (None, r.subject)]
        return replace(self, records=tuple(kept))

    def find(self, kind: str, **wanted: str | None) -> list[Product]:
        """Outputs of one kind whose entities and fields are as wanted; None asks for one to be absent."""
        products = [
            Product(self.root, output.path, kind, output.entities, output.fields)
            for record in self.done
            for output in record.outputs
            if output.kind == kind and all((output.entities | output.fields).get(k) == v for k, v in wanted.items())
        ]
        return sorted(products, key=lambda product: product.relative)

    def beside(self, product: Product, kind: str, **wanted: str | None) -> list[Product]:
        """As `find`, among the outputs of the same source as `product`."""
        return [other for other in self.find(kind, **wanted) if other.entities == product.entities]

    def one(self, kind: str, **wanted: str | None) -> Product:
        products = self.find(kind, **wanted)
        if len(products) != 1:
            raise LookupError(f"expected one {kind} {wanted or ''}, found {len(products)}")
        return products[0]

    def read(self, kind: str, **wanted: str | None) -> Any:
        return self.one(kind, **wanted).read()

    def kept(self, name: str) -> Any:
        """An intermediate result that the one step behind these results passed to `Derivatives.keep`."""
        (record,) = (record for record in self.done if name in record.kept)
        assert self.work is not None
        return pickle.loads(kept_path(self.work, record, name).read_bytes())

    def measures(self) -> pd.DataFrame:
        """A row for each measure of each recording, with `VALUE_COLUMNS`."""
        return _as_table(value for record in self.done for value in record.measures)

    def quality(self) -> pd.DataFrame:
        return _as_table(value for record in self.done for value in record.quality)


def work_folder(work: Path, record: Record) -> Path:
    return work / record.owner / record.name


def kept_path(work: Path, record: Record, name: str) -> Path:
    return work_folder(work, record) / f"{name}.pickle"


def _as_table(values: Iterable[Value]) -> pd.DataFrame:
    rows = [(*visit_ids(v.entities), v.family, v.name, v.entities, v.value, v.weight) for v in values]
    return pd.DataFrame(rows, columns=VALUE_COLUMNS).astype({"value": float, "weight": float, "session_id": object})
