"""The [model] settings."""

import re
from typing import Literal, Self

from pydantic import field_validator, model_validator

from bids_app.settings.section import Section, nearest, setting

Transform = Literal["none", "log", "sqrt", "rank"]

# Words in the names of a dataset's columns, by which numbers are tested unasked or not.
CODE_WORDS = {
    *("id", "code", "index", "number", "no", "nr", "tag", "tattoo", "chip", "microchip", "rfid", "date", "dob"),
    *("cage", "pen", "room", "rack", "box", "chamber", "site", "scanner", "version", "batch", "cohort", "group"),
    *("litter", "dam", "sire", "family", "order", "run", "session", "visit"),
}
MEASURE_WORDS = {
    *("age", "weight", "mass", "height", "size", "dose", "score", "total", "count", "rating", "rank", "level", "scale"),
    *("latency", "duration", "percent", "days", "weeks", "months", "years", "cortisol", "corticosterone", "glucose"),
    *("anxiety", "fear", "temperament", "freezing", "cooing", "coos", "iq", "stai", "bdi"),
}
# Columns that hold whole words of these, and nothing else but `id` or `number`, group participants.
GROUPING_WORDS = {"litter", "cage", "homecage", "pen", "dam", "mother", "family"}
# By the first of these that a variable has in its name, trials are drawn and tested unasked.
TREATMENT_WORDS = ("group", "treatment", "condition", "genotype", "drug", "lesion", "virus", "surgery", "dose")
TIME_WORDS = {"age", "day", "days", "week", "weeks", "months", "years", "time", "visit", "session", "pnd"}
MAX_TESTS = 100
Level = str | bool | int | float


def words_in(name: str) -> set[str]:
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def contrast_weights(contrast: str) -> dict[str, float]:
    """The weight of each level. Signs need spaces around them, since a level such as ses-1 may hold one."""
    sides = [[level.strip() for level in side.split(" + ")] for side in re.split(" [-−] ", contrast)]
    levels = [level for side in sides for level in side]
    if len(sides) != 2 or not all(levels) or len(set(levels)) < len(levels):
        raise ValueError(f'expected different levels on the two sides of one " - ", with its spaces, in {contrast!r}')
    return {level: sign / len(side) for side, sign in zip(sides, (1, -1), strict=True) for level in side}


def checked_contrasts(contrasts: tuple[str, ...]) -> tuple[str, ...]:
    for contrast in contrasts:
        contrast_weights(contrast)
    return contrasts


class FormulaTest(Section):
    """One of [[model.tests]]."""

    name: str
    formula: str
    table: str = "measures"
    where: dict[str, Level | tuple[Level, ...]] = {}  # noqa: RUF012 - pydantic copies it
    y: tuple[str, ...] = ()
    transform: Transform | None = None
    maps: tuple[str, ...] = ()
    regions: tuple[str, ...] | None = None

    @field_validator("y", "maps", "regions", mode="before")
    @classmethod
    def _listed(cls, value: object) -> object:
        return (value,) if isinstance(value, str) else value

    @model_validator(mode="before")
    @classmethod
    def _keys_are_known(cls, values: object) -> object:
        for key in (key for key in (values if isinstance(values, dict) else ()) if key not in cls.model_fields):
            raise ValueError(f"a test has no key {key}.{nearest(key, cls.model_fields)}")
        return values

    @model_validator(mode="after")
    def _has_one_kind_of_outcome(self) -> Self:
        if not self.name.strip():
            raise ValueError("a test needs a name")
        if bool(self.y) == bool(self.maps):
            raise ValueError("a test needs either y, for columns, or maps, for voxels")
        if self.maps and (self.table != "measures" or self.transform):
            raise ValueError("a test of maps takes its predictors from measures, and has no table or transform")
        if self.y and self.regions:
            raise ValueError("regions are for a test of maps")
        return self


class ModelSettings(Section):
    """The group's statistical model. Names are columns of group/measures.tsv; * stands for any text."""

    tests: tuple[FormulaTest, ...] = setting(
        (),
        "Tests by formula, each a [[model.tests]] with a name, a formula, and y or maps; and if need be a table, "
        "where, transform and regions. Their results go to group/effects.tsv.",
        max_length=MAX_TESTS,
    )
    x: tuple[str, ...] | None = setting(
        None, "Each is correlated with each of `y`. By default freezing, motor activity and the dataset's measures."
    )
    y: tuple[str, ...] | None = setting(
        None, "The outcomes. By default uptake in Ce, BST and motor cortex, Ce–BST coupling, and freezing."
    )
    covariates: tuple[str, ...] = setting(
        (), "Columns that every test without a formula adjusts for. Text columns are categories."
    )
    factors: tuple[str, ...] = setting((), "Covariates whose numbers are categories, such as a site's.")
    transforms: dict[str, Transform] = setting(
        {},
        'Of columns, as in {"*_latency" = "log"}: log, sqrt, rank or none. Freezing\'s total, count and meanbout are '
        "logged unless named here. A column with zeros gets half its smallest positive value added before the log.",
    )
    groups: str = setting(
        "",
        "The column whose levels are compared in each of `y`; session_id compares visits. "
        "Freezing by trial is drawn and tested by it.",
    )
    contrasts: tuple[str, ...] = setting(
        (), 'Of the groups, as in "lesion - control" or "low + high - control". Sides are means. By default all pairs.'
    )
    counted: tuple[str, ...] | None = setting(
        None,
        "Columns whose groups are counted in place of participants, for a treatment that goes with them. By default "
        "those named litter, cage, homecage, pen, dam, mother or family.",
    )
    visits: Literal["both", "apart", "average"] = setting(
        "both", "For behaviour in one task on several days: test each day apart, each participant's average, or both."
    )
    voxelwise: tuple[str, ...] | None = setting(
        None,
        "Columns tested at every voxel, besides the contrasts. By default those of `x` and `y` that do not come from "
        "images, or with neither set, total freezing and motor activity.",
    )
    maps: tuple[str, ...] = setting(
        ("pet", "Ce", "BST"), "What is tested at every voxel: pet, seeds by name, responses, ppi, fa, md, ad or rd."
    )
    regions: tuple[str, ...] = setting(
        ("EAc",), "Voxelwise tests are also corrected within each of these: EAc, or any region of the atlases."
    )
    robust_slopes: bool = setting(
        True,
        "Test a voxelwise slope by the robust t where the maps of those with extreme values are the noisier ones. "
        "Otherwise it always has the ordinary t, which then passes too often.",
        paper=False,
    )
    permutations: int = setting(5000, "For each voxelwise test; all of them if there are fewer.", ge=100, le=1_000_000)
    alpha: float = setting(0.05, "The two-sided level at which voxelwise maps are thresholded.", gt=0, lt=1)
    cluster_p: float = setting(0.001, "Voxels under this two-sided p form the clusters that are tested.", gt=0, lt=1)

    def regions_of(self, test: FormulaTest) -> tuple[str, ...]:
        return self.regions if test.regions is None else test.regions

    _have_two_sides = field_validator("contrasts")(checked_contrasts)

    @field_validator("tests")
    @classmethod
    def _have_own_names(cls, tests: tuple[FormulaTest, ...]) -> tuple[FormulaTest, ...]:
        names = [test.name.strip() for test in tests]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two tests are named {repeated[0]}")
        return tests

    @model_validator(mode="after")
    def _groups_are_named(self) -> Self:
        if self.contrasts and not self.groups:
            raise ValueError("contrasts need model.groups, the column that holds their levels")
        return self
