"""Tables of importance with the real catalogue's markers, bands and regions."""

from functools import cache
from types import SimpleNamespace

import pandas as pd

from bids_app.methods.lfp.catalogue import Catalogue
from bids_app.methods.lfp.chain import BANDS
from bids_app.methods.lfp.context import with_context
from bids_app.methods.lfp.montage import build_leads
from bids_app.steps.lfp.setup import describe_inputs


@cache
def _inputs():
    wires = {region: [f"{region}{number}" for number in range(4)] for region in ("IL", "BLA")}
    catalogue = Catalogue.of(build_leads(wires, "bipolar"), BANDS)
    design = SimpleNamespace(inputs=with_context(catalogue.features(), 1.0))
    return describe_inputs(design, SimpleNamespace(catalogue=catalogue))


def importance_table(draw):
    """`draw(n)` gives the importance of the n inputs of two channels in each of two regions."""
    return _inputs().assign(shap=draw(len(_inputs())))


def study_of(band_shares):
    """As the tests of bands take it, from each participant's shares."""
    table = pd.concat(dict(enumerate(band_shares)), names=["participant", "name"]).reset_index(name="share")
    return table.assign(by="band", visit="all", target="jerk")
