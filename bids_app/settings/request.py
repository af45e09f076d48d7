"""What the user asked for on the command line, apart from the settings."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Selection:
    """Which files to use. Labels have no `sub-`, `ses-` or `task-`; an empty tuple selects all."""

    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    filter_file: Path | None = None

    @property
    def is_partial(self) -> bool:
        """Whether some of a selected participant's files may be left out."""
        return bool(self.sessions or self.tasks or self.filter_file)


@dataclass(frozen=True)
class Resources:
    nprocs: int | None = None
    omp_nthreads: int = 1
    memory_gb: float | None = None
    scheduler: str | None = None
    slurm: bool = False


@dataclass(frozen=True)
class Request:
    bids_dir: Path
    out_dir: Path
    level: str
    analyses: tuple[str, ...] = ()  # empty: every analysis that applies
    selection: Selection = Selection()
    species: str | None = None
    template: str | None = None  # a TemplateFlow name or a folder
    atlases: tuple[Path, ...] = ()
    derivatives: dict[str, Path] = field(default_factory=dict)
    resources: Resources = Resources()
    work_dir: Path | None = None
    clean_workdir: bool = False
    seed: int = 0
    validate: bool = True
    dry_run: bool = False
    reports_only: bool = False
    verbose: int = 0
