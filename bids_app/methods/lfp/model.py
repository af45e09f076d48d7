"""A trained decoder with all that it needs to start from raw samples, and its stored form."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from bids_app.methods.lfp.artefacts import Limits
from bids_app.methods.lfp.boosting import Trees
from bids_app.methods.lfp.catalogue import Feature, Trace
from bids_app.methods.lfp.chain import Chain
from bids_app.methods.lfp.context import Input
from bids_app.methods.lfp.montage import Lead

FORMAT = "eacsuite LFP decoder"
FORMAT_VERSION = 2  # also stands for the filters and markers: raise it if their definitions change


@dataclass(frozen=True)
class Model:
    target: str
    units: str
    chain: Chain
    leads: tuple[Lead, ...]
    limits: Limits
    inputs: tuple[Input, ...]
    trees: Trees

    def as_json(self) -> dict[str, Any]:
        content = {
            "target": self.target,
            "units": self.units,
            "chain": asdict(self.chain),
            "leads": [asdict(lead) for lead in self.leads],
            "limits": asdict(self.limits),
            "inputs": [{"measure": f.measure, "traces": f.traces, "past": past} for f, past in self.inputs],
            "centre": self.trees.centre,
            "scale": self.trees.scale,
            "lightgbm": self.trees.booster.model_to_string().split("\n"),
        }
        return {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": _digest(content), "model": content}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Model":
        """Raises ValueError for anything but an unchanged model of a known version."""
        import lightgbm

        if stored.get("format") != FORMAT:
            raise ValueError("this is not an LFP decoder written by eacsuite")
        if stored.get("format_version") not in (1, FORMAT_VERSION):
            raise ValueError(
                f"its format version is {stored.get('format_version')}, and up to {FORMAT_VERSION} is read"
            )
        content: Any = stored.get("model")
        if stored.get("sha256") != _digest(content):  # LightGBM may crash on damaged trees, or predict from them
            raise ValueError("the model was changed or damaged after it was written")
        leads = tuple(Lead(**lead | {"reference": tuple(lead["reference"])}) for lead in content["leads"])
        limits = Limits(tuple(content["limits"]["typical"]), content["limits"]["threshold"])
        inputs = tuple(
            Input(Feature(each["measure"], tuple(Trace(*trace) for trace in each["traces"])), each["past"])
            for each in content["inputs"]
        )
        trees = Trees(lightgbm.Booster(model_str="\n".join(content["lightgbm"])), content["centre"], content["scale"])
        chain = Chain(**content["chain"])  # version 1 names no bands, and has the paper's
        chain = replace(chain, wanted=tuple((name, low, high) for name, low, high in chain.wanted))
        return cls(content["target"], content["units"], chain, leads, limits, inputs, trees)


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
