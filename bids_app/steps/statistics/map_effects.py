"""A formula at every voxel. Its rows in effects.tsv are the peaks: of the brain, and of each region."""

import numpy as np

from bids_app.inputs.templates.template import Template
from bids_app.methods.statistics.design import NotEstimable, Term
from bids_app.methods.statistics.effects import Row, term_name
from bids_app.methods.statistics.voxelwise import MapQuestion
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import FormulaTest, ModelSettings
from bids_app.steps.statistics import quality, text
from bids_app.steps.statistics.effects import KEPT, about, points, with_notes
from bids_app.steps.statistics.formulas import Posed
from bids_app.steps.statistics.sources import open_source
from bids_app.steps.statistics.voxels import Answer, Visits, Voxels, contrast_labels


def model_maps(
    test: FormulaTest,
    maps: list[Product],
    entities: dict[str, str],
    template: Template,
    measures: Results,
    settings: ModelSettings,
    seed: int,
    out: Derivatives,
) -> None:
    posed = Posed(test, open_source(measures, test.table, settings.factors), settings)
    visits, y = Visits(posed.columns.table, maps), _name(maps[0], entities)
    shared = about(posed, y, posed.study.complete & (visits.numbers >= 0), visits.numbers >= 0)
    rows: dict[Term, list[Row]] = {}
    questions: dict[Term, MapQuestion] = {}
    for term in posed.formula.terms:
        try:
            rows[term], questions[term] = [], MapQuestion.of(posed.study, visits.numbers, term)
        except NotEstimable as reason:
            rows[term] = [{"note": reason.note}]
    plotted: list[Row] = []
    if questions:
        voxels = Voxels(visits, template, questions.values(), settings.regions_of(test))
        labels = contrast_labels(map(term_name, questions))
        for term, question in questions.items():
            try:
                answer = voxels.test(question, settings, seed, out)
            except NotEstimable as reason:
                rows[term] = [{"note": reason.note}]
                continue
            described: Row = {
                "Tested": f"{term_name(term)} ({test.name})",
                "Formula": test.formula,
                "Notes": answer.notes,
            }
            described |= {
                "Participants": list(dict.fromkeys(visits.ids[question.rows >= 0])),
                "Contrast": question.words,
            }
            voxels.write(answer, entities | {"contrast": labels[term_name(term)]}, described, settings.alpha, out)
            rows[term] = _peaks(y, question, answer, voxels)
        plotted = _points(posed, rows[max(questions, key=len)], voxels)
    effects = [with_notes(shared | {"term": term_name(term)}, row) for term, own in rows.items() for row in own]
    out.note(quality.formula(posed, effects))
    out.keep(KEPT, {"effects": [row | {"sentence": text.sentence(row)} for row in effects], "effects_points": plotted})
    out.describe([text.formula(test), text.voxelwise(settings)])


def _name(example: Product, entities: dict[str, str]) -> str:
    """As a column of measures.tsv would begin."""
    family = {"pet_smoothed": "pet", "seed_map": "connectivity", "visit_response_map": "response"}.get(
        example.kind, "dwi"
    )
    own = {key: label for key, label in entities.items() if key not in ("space", "test")}
    return "_".join(filter(None, [family, join_entities(own)]))


def _peaks(y: str, question: MapQuestion, answer: Answer, voxels: Voxels) -> list[Row]:
    brain, rank, rows = answer.brain, answer.hypothesis.rank, []
    for region, p in {"": brain.p_maxt, **answer.regions}.items():
        peak = int(np.argmax(np.where(np.isfinite(p), np.abs(brain.t), -1)))
        voxel = np.argwhere(voxels.mask.data)[peak]
        row = {"y": f"{y} in {region}" if region else y, "voxel": voxel, "p": p[peak], "df_effect": rank}
        row |= {"df": answer.hypothesis.df, "statistic": brain.t[peak] ** min(rank, 2), "counted": question.counted}
        row |= {"estimate": brain.effect[peak], "contrast": question.words} if rank == 1 else {}
        row["peak"] = text.peak(voxels.mask.grid.to_world(voxel), region, int(np.isfinite(p).sum()))
        rows.append(row | {"note": " ".join([f"At {row['peak']}; a peak overstates its effect.", *answer.notes])})
    return rows


def _points(posed: Posed, peaks: list[Row], voxels: Voxels) -> list[Row]:
    """Every participant at each peak."""
    peaks, visits = [row for row in peaks if "voxel" in row], voxels.visits
    values = np.full((len(visits.ids), len(peaks)), np.nan)
    for visit in np.flatnonzero(posed.study.complete & (visits.numbers >= 0)) if peaks else ():
        values[visit] = voxels.read(visit)[tuple(np.transpose([row["voxel"] for row in peaks]))]
    fits = [(row["y"], posed.study.fit(own)) for row, own in zip(peaks, values.T, strict=True)]
    return [point for y, fit in fits for point in points(posed, y, fit, f"{y}, at its peak")]
