"""A real task run, in which the two motor cortices fluctuate together."""

import numpy as np
import pytest

from bids_app.inputs.templates.store import standard_template
from tests.support import results, run

pytestmark = pytest.mark.realdata
OPTIONS = ("--participant-label", "01", "--analyses", "connectivity", "--set", 'connectivity.seeds=["motor_L"]')


def motor_coupling(out):
    """The left motor cortex's mean Fisher z in the right one, and in the rest of the right hemisphere."""
    z = results(out).read("seed_map", sub="01", seed="motorL", stat="z")
    motor = standard_template("MNI152NLin6Asym").regions().decimated(z.grid).mask("motor_R", z.grid)
    right = z.grid.points()[:, 0].reshape(z.grid.shape) > 10
    return float(np.nanmean(z.data[motor & right])), float(np.nanmean(z.data[right & ~motor]))


def test_a_seed_in_one_motor_cortex_finds_the_other(data, real_out):
    assert run(data / "human", real_out("human"), "participant", *OPTIONS) == 0
    motor, elsewhere = motor_coupling(real_out("human"))
    assert motor > 2 * abs(elsewhere) and motor > 0.1
