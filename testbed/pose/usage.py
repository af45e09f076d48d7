"""The tests of use, on a simulated table."""

import numpy as np
import pandas as pd

from bids_app.methods.pose.usage import BETWEEN
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.pose.usage import usage_effects
from bids_app.steps.statistics.sources import join


def effects_of(rng, litters=False, shift=0.0, n=150):
    """Sixteen animals at two visits, each with habits of its own, as has its litter."""
    animals = pd.DataFrame({"participant_id": [f"sub-{index:02}" for index in range(16)], "group": list("aabb" * 4)})
    animals["litter"] = [f"l{index // 2}" for index in range(16)]
    known = animals.drop(columns=["litter"] * (not litters)).merge(pd.Series(["1", "2"], name="session_id"), "cross")
    usage = known[["participant_id", "session_id"]].merge(
        pd.Series(["all", "CS+", BETWEEN], name="trial_type"), "cross"
    )
    habits = rng.normal(size=(16, n)) + 2 * litters * np.repeat(rng.normal(size=(8, n)), 2, axis=0)
    values = np.repeat(habits + shift * (animals[["group"]] == "b").to_numpy(), 6, axis=0) + rng.normal(size=(96, n))
    usage = usage.assign(task="fear", seconds=60).join(pd.DataFrame(values).add_prefix("posture_"))
    return usage, usage_effects(join("usage", (usage, {}), (known, {}), ()), None, ModelSettings())
