"""Which keys and roles each method accepts."""

from dataclasses import dataclass

STATES = ("analysis", "forecast", "increment")
VARIANCES = (
    "analysis_variance",
    "analysis_spread",
    "forecast_variance",
    "forecast_spread",
    "variance_increment",
)
SCORING_ROLES = ("truth", "withheld")
COMMON_KEYS = ("method", "variables", "inputs", "output", "period", "bounds", "grid", "tune")


@dataclass(frozen=True)
class Accepts:
    keys: tuple[str, ...]
    needs_keys: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    two_of: tuple[str, ...] = ()
    one_of: tuple[str, ...] = ()
    may: tuple[str, ...] = ()
    members: bool = False  # writes members unless told otherwise
    varying_decay: bool = True  # takes a profile or a field

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.needs, *self.two_of, *self.one_of, *self.may)


_CYCLING = ("cycle", "horizon", "gaps")
_DECAYING = (*_CYCLING, "decay", "lag", "own_increment", "bias")
_TRANSFORMING = Accepts(
    (*_CYCLING, "decay", "lag", "inflation", "window_shift"),
    needs=("analysis", "transform"),
    may=("forecast",),
    members=True,
    varying_decay=False,
)

METHODS = {
    "dhm": Accepts(_DECAYING, ("decay",), two_of=STATES),
    "menks": Accepts(_DECAYING, ("decay",), two_of=STATES, may=VARIANCES),
    "fbf": _TRANSFORMING,
    "enks": _TRANSFORMING,
    "enrts": Accepts((*_CYCLING, "decay", "ridge", "localisation"), two_of=STATES, members=True),
    "rts": Accepts(
        ("lag", "horizon"),
        needs=("analysis", "forecast", "analysis_covariance", "forecast_covariance", "propagator"),
    ),
    "two-filter": Accepts(
        ("horizon",),
        needs=(
            "analysis",
            "analysis_covariance",
            "propagator",
            "model_error",
            "observations",
            "observation_operator",
            "observation_error",
        ),
    ),
    "es": Accepts(
        ("window", "update", "observed"),
        needs=("ensemble", "observations", "observation_error"),
        one_of=("predicted", "positions"),
        members=True,
    ),
    "reweight": Accepts(
        ("cycle", "lag", "ancestors_from"), needs=("particles", "weights"), may=("ancestors",)
    ),
    "bridge": Accepts(
        (
            "cycle",
            "ancestors_from",
            "model",
            "noise",
            "time_unit",
            "paths",
            "steps",
            "write_every",
            "seed",
        ),
        ("model",),
        needs=("particles", "weights"),
        may=("ancestors", "model_error"),
    ),
}
