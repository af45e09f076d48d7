"""Which files make a field, and which field is a scan's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.fmap.encoding import USUAL_READOUT, Epi, describe_epi
from bids_app.inputs.sidecars import is_absent
from bids_app.inputs.source import Source
from bids_app.settings.analyses import BOLD, CBV, DWI, FIELD_MAPS, MAGNITUDES, Kind

SCANS = (BOLD, CBV, DWI, Kind("func", "sbref"), Kind("dwi", "sbref"))
KINDS = {"phasediff": "phasediff", "phase1": "phases", "phase2": "phases", "fieldmap": "fieldmap"}


@dataclass(frozen=True, eq=False)
class Field:
    files: tuple[Source, ...]
    kind: str  # phasediff, phases, fieldmap, or epi for any reversed images
    identifier: str | None = None
    is_own: bool = False  # made of the scans themselves, unasked

    @property
    def source(self) -> Source:
        return self.files[0]

    @property
    def title(self) -> str:
        return self.source.path.name


class Unmatched(Exception):
    """Says why a scan has no field, though it seems meant to have one, and what to do."""


class Fields:
    """Of one participant, whatever is selected: a field's name and its scans never depend on that."""

    def __init__(self, dataset: Dataset, subject: str, orientation: str) -> None:
        self._dataset, self._orientation = dataset, orientation
        self._images: dict[Path, Epi | None] = {}
        self._maps, self._magnitudes, self._scans = (
            [own for kind in kinds for own in dataset.find_any(*kind, subject=subject) if _is_magnitude(own)]
            for kinds in (FIELD_MAPS, [Kind("fmap", suffix) for suffix in MAGNITUDES], SCANS)
        )

    @cached_property
    def all(self) -> list[Field]:
        named: dict[tuple[str | None, str], list[Source]] = {}
        for source in (*self._maps, *self._scans):
            for identifier in _listed(source, "B0FieldIdentifier"):
                named.setdefault((source.session, identifier), []).append(source)
        fields = [self._field(files, identifier) for (_, identifier), files in named.items()]
        taken = {source.path for field in fields for source in field.files}
        fields += map(self._field, self._sets([source for source in self._maps if source.path not in taken]))
        return [*map(self._with_partner, fields), *self._own_pairs(taken)]

    def match(self, files: Sequence[Source]) -> tuple[Field, str] | None:
        """The field of the files of one scan, and what tells that it is."""
        scan, paths = files[0], {source.path for source in files}
        if wanted := _listed(scan, "B0FieldSource"):
            found = [field for field in self.all if field.identifier in wanted]
            if not found:
                raise Unmatched(f"its B0FieldSource is {listed(wanted)}, which no file has as its B0FieldIdentifier.")
            return _named(found, scan, "its B0FieldSource")
        if found := [field for field in self.all if paths & {own.path for own in self._intended(field)}]:
            return _named(found, scan, "IntendedFor")
        visit = [field for field in self.all if field.source.session == scan.session]
        if found := [field for field in visit if self._is_made_like(field, scan)]:
            return _only(found, "its own reversed scans")
        found = [field for field in visit if field.source in self._maps and not self._intended(field)]
        return _only(found, "being the visit's only field map") if found else None

    def images(self, field: Field) -> list[Epi]:
        """Of a reversed set."""
        images = [describe_epi(self._dataset, source, self._orientation) for source in field.files]
        if not any(image.is_against(images[0]) for image in images):
            cause = "no image of another phase encoding goes with it."
            remedy = (
                "Check PhaseEncodingDirection, and give both one B0FieldIdentifier or name the scan in IntendedFor."
            )
            raise InputError(field.source.path, cause, remedy)
        return images

    def _field(self, files: list[Source], identifier: str | None = None) -> Field:
        if phases := [source for source in files if source.suffix in KINDS]:
            alike = [own for own in (*self._maps, *self._magnitudes) if _stem(own) == _stem(phases[0])]
            kind = KINDS[phases[0].suffix]
            return Field(
                tuple(own for own in alike if KINDS.get(own.suffix, kind) == kind and own.suffix != "epi"),
                kind,
                identifier,
            )
        return Field(tuple(_first_echoes(files)), "epi", identifier)

    def _sets(self, maps: list[Source]) -> Iterator[list[Source]]:
        """Those that differ only in `dir`. Reversed images that are then alone may differ in `run` or `acq` too."""
        yield from _grouped([own for own in maps if own.suffix != "epi"], lambda own: (_stem(own), KINDS[own.suffix]))
        left = [own for own in maps if own.suffix == "epi"]
        for dropped in (("dir", "echo"), ("dir", "echo", "run"), ("dir", "echo", "run", "acq")):
            sets = _grouped(left, lambda own, keys=dropped: _stem(own.renamed(**dict.fromkeys(keys))))  # type: ignore[misc]
            pairs = [files for files in sets if len(self._directions(files)) > 1 and self._is_one_size(files)]
            yield from pairs
            left = [own for own in left if not any(own in files for files in pairs)]
        yield from _grouped(left, lambda own: _stem(own.renamed(echo=None, dir=None)))

    def _with_partner(self, field: Field) -> Field:
        """An image of one direction is matched with the first scan of another that it is for."""
        if field.kind != "epi" or len(own := self._directions(field.files)) != 1:
            return field
        visit = [scan for scan in self._scans if scan.session == field.source.session]
        named = [scan for scan in visit if field.identifier in _listed(scan, "B0FieldSource")]
        meant = named or self._intended(field) or [scan for scan in visit if self._is_one_size([field.source, scan])]
        partners = [image.source for image in self._described(meant or visit) if image.is_against(own[0][0])]
        return replace(field, files=(*field.files, *partners[:1]))

    def _own_pairs(self, taken: set) -> Iterator[Field]:
        for scans in _grouped(self._described(self._scans), _protocol):
            directions = self._directions(_first_echoes([own.source for own in scans if own.source.path not in taken]))
            if len({_stem(own[0].source) for own in directions}) > 1:  # a run and its sbref differ only by a slip
                is_single = all(any(own.source.suffix == "sbref" for own in images) for images in directions)
                first = [min(own, key=lambda one: (one.source.suffix == "sbref") != is_single) for own in directions]
                yield Field(tuple(image.source for image in first), "epi", is_own=True)

    def _is_made_like(self, field: Field, scan: Source) -> bool:
        if not field.is_own:
            return scan.path in {own.path for own in field.files} and not self._intended(field)
        return (
            len({_protocol(own) for own in self._described([field.source, scan])}) == 1
            and field.source.path.parent == scan.path.parent
        )

    def _intended(self, field: Field) -> list[Source]:
        """By the file's name, which a path from the participant's folder and a BIDS URI both end in."""
        maps = [source for source in field.files if source in self._maps]
        names = {_bare(path) for source in maps for path in _listed(source, "IntendedFor")}
        found = [scan for scan in self._scans if _bare(scan.path.name) in names]
        if names and not found and not any(name.endswith(("_asl", "_m0scan")) for name in names):
            warn(
                maps[0].sidecar_of("IntendedFor"), "IntendedFor names no scan of this participant, so it is not heeded."
            )
        return found

    def _described(self, sources: Iterable[Source]) -> list[Epi]:
        """Those whose direction is known. Their faults are told where they are used."""
        return [image for image in map(self._image, sources) if image]

    def _image(self, source: Source) -> Epi | None:
        if source.path not in self._images:
            self._images[source.path] = None
            with suppress(InputError):
                self._images[source.path] = describe_epi(self._dataset, source, self._orientation, USUAL_READOUT)
        return self._images[source.path]

    def _directions(self, sources: Iterable[Source]) -> list[list[Epi]]:
        directions: list[list[Epi]] = []
        for image in self._described(sources):
            like = next((own for own in directions if not image.is_against(own[0])), None)
            directions.append([image]) if like is None else like.append(image)
        return directions

    def _is_one_size(self, sources: Iterable[Source]) -> bool:
        return len({_protocol(image)[1] for image in self._described(sources)}) == 1


def _only(fields: list[Field], how: str) -> tuple[Field, str]:
    if len(fields) > 1:
        raise Unmatched(f"it is ambiguous which field is its own: {listed([field.title for field in fields])}.")
    return fields[0], how


def _named(fields: list[Field], scan: Source, how: str) -> tuple[Field, str]:
    """Of its own visit, if there is one. Labs give every visit's field one identifier, and a visit may lack its own."""
    field, how = _only([own for own in fields if own.source.session == scan.session] or fields, how)
    if field.source.session != scan.session:
        warn(scan.path, f"by {how}, its field is {field.title}, which is another visit's and had another shim.")
    return field, how


def _listed(source: Source, key: str) -> list[str]:
    try:
        value = source.metadata.get(key)
    except InputError:  # it is told where the file is used
        return []
    return [] if value is None or is_absent(value) else list(map(str, value if isinstance(value, list) else [value]))


def _grouped(items: Iterable[Any], key: Callable[[Any], object]) -> list[list[Any]]:
    groups: dict[object, list[Any]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def _stem(source: Source) -> tuple:
    return source.path.parent, *source.entities.items()


def _bare(path: str) -> str:
    return PurePosixPath(path.strip().replace("\\", "/").rpartition(":")[2]).name.partition(".")[0]


def _protocol(image: Epi) -> tuple:
    return image.source.path.parent, tuple(sorted(image.grid.spacing.round(1)))


def _first_echoes(sources: list[Source]) -> list[Source]:
    return [
        min(own, key=lambda one: one.entities.get("echo", ""))
        for own in _grouped(sources, lambda own: (_stem(own.renamed(echo=None)), own.suffix))
    ]


def _is_magnitude(source: Source) -> bool:
    return source.entities.get("part", "mag") == "mag" and "desc" not in source.entities
