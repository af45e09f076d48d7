"""Whether the results that would share a column or a map are of like things."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.errors import listed, log
from bids_app.inputs.sheets import Visit
from bids_app.outputs.findings import Findings, Flag
from bids_app.outputs.labels import labels_for
from bids_app.outputs.names import defining, join_entities
from bids_app.outputs.records import Record, Value

TOLERANCE = 0.15  # of the largest number: b-values, the ends of a window, or the time scored
Setting = str | list[float]


@dataclass(frozen=True)
class Aspect:
    """Something in a `Protocol`. Results that differ in it are kept apart by `entity`, or else flagged."""

    title: str
    remedy: str
    entity: str | None = None
    form: str = "{}"
    joiner: str = " and "
    otherwise: str | None = None  # holds for results of the same step that say nothing

    def spell(self, setting: Setting) -> str:
        return self.form.format(setting if isinstance(setting, str) else self.joiner.join(f"{n:g}" for n in setting))


ASPECTS = {
    "tracer": Aspect("tracer", "Correct its trc- label or its TracerName.", "trc"),
    "shells": Aspect("b-value", "Name each protocol with acq-.", "shell", "b{}", "and"),
    "window": Aspect(
        "stretch after the injection", "Set pet.window to one that every scan covers.", form="{} s", joiner=" to "
    ),
    "reconstruction": Aspect("reconstruction", "Name each with rec-, or add it to model.covariates."),
    "contrast": Aspect("contrast", "Name each with ce-.", "ce", otherwise="BOLD"),
    "motion": Aspect(
        "unit of motion and activity",
        "Give all a freezing.threshold or none, or review it again. Percentages of freezing are not affected.",
    ),
    "distortion": Aspect(
        "susceptibility distortion",
        "Give every scan a field map, set fmap.from_anatomy=true, or correct none with --ignore fieldmaps.",
        otherwise="left as it came",
    ),
}


def keep_apart(records: Sequence[Record]) -> list[Record]:
    """As the group level sees them: with an entity added where it parts unlike things, or else with a flag."""
    current = list(records)
    for key, aspect in ASPECTS.items():
        added: dict[tuple[str, str], dict[str, str]] = {}
        flags: dict[str, str] = {}
        for sample in _samples(_completed(current, key, aspect), key):
            if len(kinds := _kinds(sample, key, aspect)) < 2:
                continue
            if aspect.entity and aspect.entity not in sample[0].entities:
                added |= _parted(kinds, aspect.entity, aspect.title)
            else:
                flags |= _flagged(kinds, aspect)
        current = [_changed(r, added.get((r.analysis, r.recording)), flags.get(r.name)) for r in current]
    return current


def check_sums(columns: Mapping[str, Mapping[Visit, list[Value]]]) -> Findings:
    """A sum grows with the runs and the time that it is over, which its weights give in seconds."""
    found: dict[str, list[str]] = {}
    for name, visits in columns.items():
        runs = sorted({len(own) for own in visits.values()})
        seconds = sorted(filter(None, (sum(value.weight for value in own) for own in visits.values())))
        if seconds and seconds[0] < (1 - TOLERANCE) * seconds[-1]:
            over = f"{runs[0]} to {runs[-1]} runs, of " if len(runs) > 1 else ""
            found.setdefault(f"{over}{seconds[0]:.0f} to {seconds[-1]:.0f} s", []).append(name)
    for over, names in found.items():
        problem = f"{listed(names)}: these are sums over {over} a visit, so they grow with the time recorded."
        yield Flag(problem, "Test the percentage in their place, or score the same time in every visit.")


def _completed(records: Sequence[Record], key: str, aspect: Aspect) -> Iterator[Record]:
    steps = {(record.analysis, record.step) for record in records if key in record.protocol and aspect.otherwise}
    for record in records:
        is_silent = (record.analysis, record.step) in steps and key not in record.protocol
        yield record.model_copy(update={"protocol": {key: aspect.otherwise}}) if is_silent else record


def _samples(records: Iterable[Record], key: str) -> Iterator[list[Record]]:
    samples: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        if record.status == "done" and key in record.protocol:
            named = record.outputs[0].entities if record.outputs else record.entities  # with what was added
            samples.setdefault((record.analysis, join_entities(defining(named))), []).append(record)
    yield from samples.values()


def _kinds(sample: list[Record], key: str, aspect: Aspect) -> dict[str, list[Record]]:
    """The commonest first."""
    kinds: list[list[Record]] = []
    for record in sample:
        like = next((kind for kind in kinds if _is_like(kind[0].protocol[key], record.protocol[key])), None)
        if like is None:
            kinds.append(like := [])
        like.append(record)
    return {aspect.spell(kind[0].protocol[key]): kind for kind in sorted(kinds, key=len, reverse=True)}


def _is_like(one: Setting, other: Setting) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return str(one).casefold() == str(other).casefold()
    return len(one) == len(other) and np.allclose(one, other, rtol=0, atol=TOLERANCE * max(*one, *other))


def _parted(kinds: dict[str, list[Record]], entity: str, title: str) -> dict[tuple[str, str], dict[str, str]]:
    labels = labels_for(kinds)
    examples = [f"{entity}-{labels[name]} ({kind[0].recording})" for name, kind in kinds.items()]
    log.warning("Scans of one name differ in %s, so their results are kept apart: %s.", title, listed(examples))
    return {(r.analysis, r.recording): {entity: labels[name]} for name, kind in kinds.items() for r in kind}


def _flagged(kinds: dict[str, list[Record]], aspect: Aspect) -> dict[str, str]:
    (usual, most), *others = kinds.items()
    flags: dict[str, str] = {}
    for name, kind in others:
        problem = f"Its {aspect.title} is {name}, but that of {most[0].recording} in the same column is {usual}."
        log.warning("Flagged %s: %s %s", listed([record.recording for record in kind], 5), problem, aspect.remedy)
        flags |= {record.name: str(Flag(problem, aspect.remedy)) for record in kind}
    return flags


def _changed(record: Record, entities: dict[str, str] | None, flag: str | None) -> Record:
    if not (entities or flag):
        return record
    record = record.model_copy(deep=True)
    record.flags += [flag] if flag else []
    for own in [output.entities for output in record.outputs] + [value.entities for value in record.measures]:
        own.update(entities or {})
    if entities and record.protocol:
        record.warnings.append(f"Unlike others of its name, so its results go by {join_entities(entities)}.")
    return record
