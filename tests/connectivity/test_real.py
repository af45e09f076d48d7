"""A real task run, in which the two motor cortices fluctuate together."""

import pytest

from testbed.command import run
from testbed.connectivity import MOTOR_SEED, motor_coupling

pytestmark = pytest.mark.realdata


def test_a_seed_in_one_motor_cortex_finds_the_other(data, real_out):
    assert run(data / "human", real_out("human"), "participant", *MOTOR_SEED) == 0
    motor, elsewhere = motor_coupling(real_out("human"))
    assert motor > 2 * abs(elsewhere) and motor > 0.1
