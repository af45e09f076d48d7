"""The [pose] settings."""

from pathlib import Path
from typing import Literal, Self

from pydantic import field_validator, model_validator

from bids_app.settings.section import Section, setting

Point = str | tuple[float, float]  # a tracked point's name, or [x, y]
MAX_ZONES, MAX_CORNERS = 200, 200


class PoseSettings(Section):
    """Postures, how their sequence is organised, and zones."""

    skeleton: Literal["macaque", "rodent", "coco", "fly"] | None = setting(
        None, "The built-in skeleton. By default, the one that matches the most tracked parts by name."
    )
    edges: tuple[tuple[str, str], ...] = setting(
        (), 'A skeleton of your own, as pairs of joined parts: [["nose", "neck"], ["neck", "hip"], ...].'
    )
    spine: tuple[str, str] | None = setting(
        None, "The front and rear parts that are one body length apart. By default the skeleton's, or its first edge."
    )
    sides: tuple[str, str] | None = setting(
        None, "A left and a right part, which say where the torso faces in 3D. By default found from the names."
    )
    min_confidence: float = setting(0.5, "A part tracked with less confidence counts as unseen.", ge=0, le=1)
    bounds: tuple[tuple[float, float], ...] = setting(
        (),
        "The arena, as [low, high] for each axis in the tracks' units. A part outside it counts as unseen.",
        per_scan=True,
    )
    max_stretch: float = setting(
        1.0,
        "Distrust a frame in which a bone is this many body lengths longer than usual; 0 trusts all.",
        paper=0.0,
        ge=0,
    )
    max_gap: float = setting(0.34, "The longest gap to interpolate, in seconds.", ge=0, le=10)
    min_seen: float = setting(
        0.5, "The share of its parts that a frame must show. The others are estimated from them.", paper=1.0, gt=0, le=1
    )
    method: Literal["partition", "umap"] | None = setting(
        None,
        "How postures are found. By default by partition, unless bandwidth or min_prominence is changed.",
        paper="umap",
    )
    postures: int | None = setting(
        None,
        "How many postures a partition makes. By default one for each heap of poses, or 12 if they form none.",
        ge=2,
        le=200,
    )
    speed_axes: Literal["body", "arena"] = setting(
        "body", "The axes along which speed is a feature. Only the body's do not depend on heading.", paper="arena"
    )
    scaling: Literal["fixed", "subject"] = setting(
        "fixed", "Bring features to [0, 1] by one fixed rule, or by each subject's own range.", paper="subject"
    )
    align: bool = setting(
        True, "Align recordings by mutual nearest neighbours. This can erase a real difference between groups."
    )
    map_frames: int = setting(30_000, "The most frames to fit the map to.", paper=100_000, ge=500, le=1_000_000)
    bandwidth: float = setting(
        0.015, "The smoothing of UMAP's density, as a share of its width. More gives fewer postures.", gt=0, le=0.25
    )
    min_prominence: float = setting(
        0.2,
        "The share of its height by which a peak of UMAP's density must rise above its saddle to be a posture.",
        paper=0.0,
        ge=0,
        lt=1,
    )
    min_difference: float = setting(
        20.0, "Peaks or heaps that differ by less, in degrees over all joints together, become one.", paper=0.0, ge=0
    )
    held_only: bool = setting(
        True, "Make no posture, and no bout, of frames that only pass from one peak or heap to another.", paper=False
    )
    min_dwell: float = setting(0.1, "A shorter bout, in seconds, is shared between its neighbours.", paper=0.0, ge=0)
    model: Path | None = setting(
        None, "A saved posture map (group/pose/postures_model.npz), to label recordings with its postures."
    )
    names: Path | None = setting(
        None, "A table of `posture` and `name`, such as a copy of group/pose/postures.tsv with the names filled in."
    )
    edge_weights: Literal["counts", "probabilities"] = setting(
        "counts",
        "What weighs a transition when modules are found. Probabilities weigh a rare posture as a common one.",
        paper="probabilities",
    )
    max_lag: int = setting(1000, "The longest lag, in changes of posture.", ge=1, le=5000)
    shuffles: int = setting(100, "How many shuffled sequences each recording is tested against.", ge=19, le=10_000)
    half_life: Literal["above_chance", "exponential"] = setting(
        "above_chance",
        "Fit the decay with lag of what exceeds the shuffles, or a plain exponential with a plateau.",
        paper="exponential",
    )
    factors: tuple[str, ...] | None = setting(
        None,
        "Entities (task, acq, ses) or columns of the dataset's tables to test. By default task and each text column.",
    )
    tests: Literal["repeated", "independent"] = setting(
        "repeated",
        "Whether tests across recordings count animals, or count each recording as independent (ANOVA).",
        paper="independent",
    )
    zones: dict[str, tuple[Point, ...]] = setting(
        {},
        'Each zone\'s corners in order, as tracked points or [x, y]: { centre = ["tl", "tr", [300, 280]] }.',
        per_scan=True,
    )
    ruler: tuple[Point, Point] | None = setting(
        None, "Two tracked points or [x, y] that are ruler_cm apart. Distances are then in cm.", per_scan=True
    )
    ruler_cm: float | None = setting(None, "The known length between the ends of the ruler.", per_scan=True, gt=0)
    floor: Literal["xy", "xz", "yz"] = setting(
        "xy", "The two axes of 3D tracks on which zones and distances lie.", per_scan=True
    )

    @property
    def has_zones(self) -> bool:
        """A ruler alone asks for the distance and the speed."""
        return bool(self.zones or self.ruler)

    @field_validator("model", "names")
    @classmethod
    def _absolute(cls, path: Path | None) -> Path | None:
        return path and path.expanduser().absolute()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(pair and pair[0] == pair[1] for pair in (*self.edges, self.spine, self.sides)):
            raise ValueError("each pair in edges, spine and sides must name two different parts")
        if any(low >= high for low, high in self.bounds):
            raise ValueError("each of the bounds must be [low, high]")
        if self.edges and self.skeleton:
            raise ValueError("give either skeleton or edges")
        if self.postures and self.method == "umap":
            raise ValueError("UMAP finds its own number of postures; give either postures or method = umap")
        if len(self.zones) > MAX_ZONES or any(len(corners) > MAX_CORNERS for corners in self.zones.values()):
            raise ValueError(f"give at most {MAX_ZONES} zones, each of at most {MAX_CORNERS} corners")
        if few := [name for name, corners in self.zones.items() if len(set(corners)) < 3 or not name.strip()]:
            raise ValueError(f"the zone {few[0]!r} needs a name and at least three different corners")
        if (self.ruler is None) != (self.ruler_cm is None):
            raise ValueError("give ruler and ruler_cm together")
        return self
