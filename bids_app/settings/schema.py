"""All settings, section by section."""

from typing import Any

from pydantic.fields import FieldInfo

from bids_app.settings.anat import AnatSettings
from bids_app.settings.connectivity import ConnectivitySettings
from bids_app.settings.dwi import DwiSettings
from bids_app.settings.fmap import FmapSettings
from bids_app.settings.freezing import FreezingSettings
from bids_app.settings.lfp import LfpSettings
from bids_app.settings.pet import PetSettings
from bids_app.settings.pose import PoseSettings
from bids_app.settings.section import Section
from bids_app.settings.statistics import ModelSettings


class Settings(Section):
    anat: AnatSettings = AnatSettings()
    fmap: FmapSettings = FmapSettings()
    dwi: DwiSettings = DwiSettings()
    connectivity: ConnectivitySettings = ConnectivitySettings()
    pet: PetSettings = PetSettings()
    freezing: FreezingSettings = FreezingSettings()
    pose: PoseSettings = PoseSettings()
    lfp: LfpSettings = LfpSettings()
    model: ModelSettings = ModelSettings()


SECTIONS: dict[str, type[Section]] = {name: type(field.default) for name, field in Settings.model_fields.items()}
FIELDS: dict[str, FieldInfo] = {
    f"{name}.{key}": field for name, section in SECTIONS.items() for key, field in section.model_fields.items()
}


def flatten(section: Section) -> dict[str, Any]:
    """A section's values as JSON, under their full names (`pet.fwhm`)."""
    name = next(name for name, kind in SECTIONS.items() if isinstance(section, kind))
    return {f"{name}.{key}": value for key, value in section.model_dump(mode="json").items()}
