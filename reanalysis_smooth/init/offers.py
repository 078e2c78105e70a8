"""Recognise what each variable of each family of files is, by the habits of known systems."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from reanalysis_smooth.archive.header import REFERENCES, referenced
from reanalysis_smooth.fields import MEMBER_DIMS, axis_kind
from reanalysis_smooth.init.families import Family, Stored

# In order of precedence. DART's postassim and preassim come before its analysis and forecast,
# whose difference includes the inflation.
_STAGES = {
    "truth": ("truth", "true", "nature"),
    "increment": ("increment", "increments", "incr", "inc", "ocninc", "atminc", "iau"),
    "analysis": ("postassim", "posterior", "analysis", "analyses", "ana", "anl", "an", "ocnanl"),
    "forecast": (
        "preassim",
        "prior",
        "forecast",
        "forecasts",
        "background",
        "bkg",
        "bg",
        "fcst",
        "fc",
        "fg",
    ),
}
_KINDS = {
    "variance": ("variance", "var"),
    "spread": ("sd", "spread", "std", "stddev", "sprd"),
    "mean": ("mean",),
}
_UNUSED = ("priorinf", "postinf", "mask", "mesh", "observations", "smoothed")
_TEMPERATURE = ("thetao", "votemper", "toce", "temp", "ptemp", "temperature", "t")
_SALINITY = ("so", "vosaline", "soce", "salt", "sal", "salinity")
_HEIGHT = ("zos", "sossheig", "ssh", "ave_ssh", "sshn")
_SYNONYMS = (
    (*_TEMPERATURE, "bckint"),
    (*_SALINITY, "bckins"),
    ("uo", "vozocrtx", "uoce", "u", "bckinu"),
    ("vo", "vomecrty", "voce", "v", "bckinv"),
    (*_HEIGHT, "bckineta"),
    ("siconc", "ileadfra", "bckinseaice"),
    ("sithic", "bckinsit"),
)


@dataclass(frozen=True)
class Offer:
    """A variable that could fill a role."""

    role: str
    variable: str  # without the suffixes that tell its role
    name: str
    family: Family
    members: bool = False
    rank: int = 0  # lower is better
    keys: dict[str, Any] = field(default_factory=dict)

    @property
    def stored(self) -> Stored:
        return self.family.variables[self.name]

    @property
    def quantity(self) -> str:
        """The same for different systems' names of one thing."""
        word = self.variable.lower()
        return next((names[0] for names in _SYNONYMS if word in names), word)


def system_of(families: list[Family]) -> str:
    names = {name for family in families for name in family.variables}
    attrs = {name for family in families for name in family.attrs}
    if any(name.startswith(("DART_", "assim_model")) for name in attrs):
        return "DART"
    if {"T", "w"} <= names or any(
        f.first.endswith((".nc.analysis", ".nc.increment")) for f in families
    ):
        return "EnKF-C"
    if any(name.startswith("bckin") for name in names):
        return "NEMO"
    return (
        "MOM6/SOCA" if names & {"zaxis_1", "Layer", "ptemp_inc", "ave_ssh", "z_l", "zl"} else "CF"
    )


def _stage(words: list[str]) -> tuple[str | None, int]:
    """The stage that a file's name says, or failing that its folder's."""
    cut = words.index("/") if "/" in words else len(words)
    for part in (words[:cut], words[cut:]):
        for stage, spellings in _STAGES.items():
            if ranks := [spellings.index(word) for word in part if word in spellings]:
                return stage, min(ranks)
    return None, 20


def _kind(words: list[str]) -> str | None:
    return next((kind for kind, spellings in _KINDS.items() if set(words) & set(spellings)), None)


def _fields(family: Family) -> Iterator[str]:
    stored = family.variables
    companions = {
        name for v in stored.values() for key in REFERENCES for name in referenced(v.attrs, key)
    }
    for name, variable in stored.items():
        coordinate = name in variable.dims or name in companions or name in ("loc1d", "time")
        placed = axis_kind(name, {"units": variable.attrs.get("units", "")})
        if (
            variable.floating
            and variable.dims
            and not coordinate
            and not placed
            and "inf_" not in name
        ):
            yield name


def offers_of(family: Family) -> Iterator[Offer]:
    own_words = family.words[: family.words.index("/")]
    if set(own_words) & set(_UNUSED) or own_words[:1] == ["grid"]:
        return
    if {"T", "w"} <= family.variables.keys() and "stride" in family.attrs:
        yield Offer("transform", "", "T", family)
        return
    file_stage, rank = _stage(family.words)
    if family.member and re.fullmatch(r"mem[0-9]+_\w+\.nc", family.first.rpartition("/")[2]):
        file_stage, rank = "forecast", 0  # EnKF-C adds a suffix to the analyses only
    for name in _fields(family):
        if name == "X5":
            yield Offer("transform", "", name, family)
            continue
        words = name.split("_")
        suffixes: list[str] = []
        while len(words) > 1 and (_kind([words[-1].lower()]) or _stage([words[-1].lower()])[0]):
            suffixes.append(words.pop().lower())
        stage = "increment" if name.startswith("bckin") else _stage(suffixes)[0] or file_stage
        if name in _STAGES:
            stage, words = name, ["state"]
        if stage == "increment" and name in ("h", "layer_depth"):
            continue  # MOM6 keeps the background's thickness there
        kind, stored = _kind(suffixes) or _kind(own_words), family.variables[name]
        members = bool(family.member) or any(
            d in MEMBER_DIMS and n > 1 for d, n in zip(stored.dims, stored.shape, strict=True)
        )
        copies: list[tuple[str | None, dict[str, Any]]] = [(kind, {})]
        if "copy" in stored.dims and len(family.copies) > 1:
            labelled = (("mean", "ensemble mean"), ("spread", "ensemble spread"))
            copies = [
                (k, {"select": {"copy": family.copies.index(label)}})
                for k, label in labelled
                if label in family.copies
            ]
            numbers = [i for i, label in enumerate(family.copies) if "member" in label]
            if len(copies) < 2 and numbers:
                copies, members = (
                    [(None, {"select": {"copy": f"{numbers[0]}:{numbers[-1] + 1}"}})],
                    True,
                )
        for own_kind, keys in copies:
            role = stage or "analysis"
            if own_kind in ("variance", "spread"):
                role = (
                    "variance_increment"
                    if (role, own_kind) == ("increment", "variance")
                    else f"{role}_{own_kind}"
                )
            yield Offer(role, "_".join(words), name, family, members, rank, keys)
