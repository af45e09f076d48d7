"""What a step writes through. Nothing takes its final name until the whole step has succeeded."""

import pickle
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from bids_app.inputs.source import Named, Source
from bids_app.outputs.findings import Finding, Flag, Protocol, Unused
from bids_app.outputs.formats import atomic, flush, plain, write_file
from bids_app.outputs.names import output_path, sidecar_path
from bids_app.outputs.originals import DECLARED, with_originals
from bids_app.outputs.records import Record, Stamp, Value, Written
from bids_app.outputs.results import Product, kept_path
from bids_app.outputs.spec import Quantity, load_spec, look_up

Origin = Named | Mapping[str, str]  # what gives an output its entities


@dataclass(frozen=True)
class Folders:
    bids: Path
    out: Path
    work: Path


class Derivatives:
    """Collects one step's files, measures, flags and methods text into its record."""

    def __init__(
        self,
        folders: Folders,
        record: Record,
        staging: Path,
        uris: Sequence[str] = (),
        names: Mapping[str, str] | None = None,
    ) -> None:
        self.names = names or {}
        self._folders, self._record, self._staging, self._uris = folders, record, staging, list(uris)
        self._sidecars: dict[PurePosixPath, dict[str, Any]] = {}

    def write(
        self,
        kind: str,
        content: Any,
        source: Origin | None = None,
        metadata: Mapping[str, Any] | None = None,
        **fields: str | None,
    ) -> PurePosixPath:
        """Write the output declared as `kind`, and return its path from the root of the derivatives.

        It is named from `source` (by default the step's own entities) and `fields`. `metadata` joins its sidecar.
        """
        output, entities = load_spec().outputs[kind], self._entities(source)
        given = {key: value for key, value in fields.items() if value is not None}
        path = output_path(output, entities, given)
        if (self._staging / path).exists():
            raise ValueError(f"{path} is written twice")
        sidecar: dict[str, Any] = {"Description": output.description}
        sidecar |= {"Units": output.units} if output.units else {}
        if "space" in given and path.parts[0].startswith("sub-") and path.name.endswith(".nii.gz"):
            template = output_path(load_spec().outputs["template_mask"], {}, {"tpl": given["space"]})
            sidecar["SpatialReference"] = f"bids::{template}"  # BIDS asks for it in any space that it does not list
        if isinstance(content, pd.DataFrame):
            content = with_originals(content, self.names) if path.parts[0] == "group" else content
            sidecar |= _describe_columns(content, DECLARED | output.columns, path, metadata or {})
        if output.fraction_bits is not None:
            content = content.with_data(_rounded(content.data, output.fraction_bits))
        sidecar |= output.metadata | dict(metadata or {})
        write_file(self._staging / path, content, sidecar.get("RepetitionTime"))
        self._add(path, kind, entities, given)
        if output.sidecar and sidecar_path(path) != path:
            sources = [self.uri(source)] if isinstance(source, Product) else self._uris
            shared = self._sidecars.get(sidecar_path(path), {})  # an image and its table share one
            self._sidecars[sidecar_path(path)] = {"Sources": sources} | sidecar | shared
        return path

    def measure(
        self,
        family: str,
        values: Mapping[str, float],
        source: Origin | None = None,
        weight: float = 1,
        *,
        text: str = "",
        slot: str = "",
        **entities: str,
    ) -> None:
        """Numbers for `measures.tsv`, named `family_entities_name`. `weight` counts when runs are averaged.

        `text` and `slot` are as in `Value`.
        """
        declared = load_spec().measures[family]
        found = _values(family, values, declared, self._entities(source) | entities, weight)
        self._record.measures += [value.model_copy(update={"text": text, "slot": slot}) for value in found]

    def note(self, findings: Iterable[Finding]) -> None:
        """Run a quality check. What it found before it stopped the step is kept."""
        record = self._record
        for found in findings:
            if isinstance(found, Flag):
                record.flags.append(str(found))
                record.is_wrong |= found.is_wrong
            elif isinstance(found, Unused):
                record.unused.append(str(found))
            elif isinstance(found, Protocol):
                record.protocol |= plain(found.values)
            else:
                declared = load_spec().quality[found.family]
                record.quality += _values(found.family, found.values, declared, self._entities(None), 1)

    def describe(self, text: str | Iterable[str]) -> None:
        """Say what ran, for the methods paragraph. Leave out what differs between participants."""
        self._record.methods += [" ".join(part.split()) for part in ([text] if isinstance(text, str) else text)]

    def keep(self, name: str, content: Any) -> None:
        """Pass an intermediate result to later steps of this level, through the work directory."""
        path = kept_path(self._folders.work, self._record, name)
        with atomic(path) as partial, partial.open("wb") as file:
            pickle.dump(content, file)
        self._record.kept[name] = Stamp.of(path)

    def uri(self, file: Source | Product) -> str:
        """The BIDS URI of a recording or a derivative."""
        if isinstance(file, Product):
            return f"bids::{file.relative}"
        return f"bids:raw:{file.path.relative_to(self._folders.bids).as_posix()}"

    def commit(self) -> None:
        """Add the sidecars, which now know every setting that the step read, and give all files their names."""
        provenance = {"Settings": self._record.settings, "SoftwareVersion": f"eacsuite {self._record.version}"}
        for path, sidecar in self._sidecars.items():
            write_file(self._staging / path, sidecar | provenance)
            self._add(path, "sidecar", {}, {})
        for output in self._record.outputs:
            flush(self._staging / output.path)
            (self._folders.out / output.path).parent.mkdir(parents=True, exist_ok=True)
        for output in reversed(self._record.outputs):  # sidecars first, so that no data file is ever without one
            (self._staging / output.path).replace(self._folders.out / output.path)

    def _add(self, path: PurePosixPath, kind: str, entities: dict[str, str], fields: dict[str, str]) -> None:
        stamp = Stamp.of(self._staging / path)
        self._record.outputs.append(Written(path=str(path), kind=kind, entities=entities, fields=fields, stamp=stamp))

    def _entities(self, source: Origin | None) -> dict[str, str]:
        if source is None:
            return dict(self._record.entities)
        return dict(source if isinstance(source, Mapping) else source.entities)


def _rounded(values: np.ndarray, fraction_bits: int) -> np.ndarray:
    steps = np.multiply(values, 2.0**fraction_bits, dtype=np.float32)
    return np.multiply(np.rint(steps, out=steps), 2.0**-fraction_bits, out=steps)


def _describe_columns(
    table: pd.DataFrame, declared: dict[str, Quantity], path: PurePosixPath, metadata: Mapping[str, Any]
) -> dict[str, Any]:
    """Every column is declared in the spec, or else described by the step in `metadata`."""
    described = {name: look_up(name, declared).as_bids() for name in table.columns if name not in metadata}
    return described | ({"Columns": list(table.columns)} if path.suffix == ".gz" else {})


def _values(
    family: str, values: Mapping[str, float], declared: dict[str, Quantity], entities: dict[str, str], weight: float
) -> list[Value]:
    for name in values:
        look_up(name, declared)
    return [Value(family=family, name=k, entities=entities, value=plain(v), weight=weight) for k, v in values.items()]
