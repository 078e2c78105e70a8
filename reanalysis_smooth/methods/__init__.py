"""A small class for each smoother: the roles it needs, what it carries, one step back."""

from importlib import import_module

from reanalysis_smooth.config.settings import Config
from reanalysis_smooth.methods.base import Method

_CLASSES = {
    "dhm": "decay.Dhm",
    "menks": "decay.Menks",
    "adaptive": "adaptive.Adaptive",
    "fbf": "fbf.Fbf",
    "enks": "fbf.Enks",
    "enrts": "enrts.Enrts",
    "rts": "kalman.Rts",
    "two-filter": "kalman.TwoFilter",
    "es": "es.Es",
    "reweight": "reweight.Reweight",
    "bridge": "bridge.Bridge",
}


def method_for(config: Config) -> type[Method]:
    module, name = _CLASSES["adaptive" if config.adaptive else config.method].split(".")
    return getattr(import_module(f"{__name__}.{module}"), name).variant(config)
