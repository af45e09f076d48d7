"""`eacsuite fetch`."""

from pathlib import Path

from bids_app.inputs.templates.fetch import fetch_template
from bids_app.settings.species import PROFILES, find_species


def run(species: str | None) -> None:
    """Download what the species needs, or what every species does."""
    profiles = PROFILES if species is None else filter(None, [find_species(species)])
    names = [profile.brain.template for profile in profiles if profile.brain]
    if not names:
        print(f"Nothing to fetch: {species} needs no template.")
    for name in names:
        folders: dict[Path, None] = {}
        for path, is_new in fetch_template(name):
            folders[path.parent] = None
            if is_new:
                print(f"Fetched {path.name}", flush=True)
        print(f"{name} is ready in {' and '.join(map(str, folders))}")
