"""Choose a method for what the files offer, and write its config with the guesses marked."""

import os
from typing import Any

from reanalysis_smooth.archive.storage import Storage
from reanalysis_smooth.config.load import load
from reanalysis_smooth.config.methods import STATES, VARIANCES
from reanalysis_smooth.config.writing import to_yaml
from reanalysis_smooth.errors import DataError, RsmoothError, listing, warn
from reanalysis_smooth.init.families import Family, gather
from reanalysis_smooth.init.offers import Offer, offers_of, system_of
from reanalysis_smooth.plan.build import check_gaps, survey_archive
from reanalysis_smooth.times.pairing import PairingError

Chosen = dict[str, dict[str, Offer]]  # by role, then by quantity


def _best(offers: list[Offer], members: bool) -> Chosen:
    chosen: Chosen = {}
    for offer in sorted(offers, key=lambda offer: (offer.rank, offer.members != members)):
        chosen.setdefault(offer.role, {}).setdefault(offer.quantity, offer)
    return chosen


def _shared(chosen: Chosen, roles: list[str]) -> list[str]:
    return [q for q in chosen.get(roles[0], {}) if all(q in chosen.get(role, {}) for role in roles)]


def _choose(offers: list[Offer]) -> tuple[str, Chosen, list[str]] | None:
    """The method, the roles that it will read, and the quantities that all of them have."""
    chosen = _best(
        [offer for offer in offers if offer.members or offer.role in ("transform", "truth")], True
    )
    if "transform" in chosen and "analysis" in chosen:
        quantities = list(chosen["analysis"])
        roles = [
            "analysis",
            "transform",
            *["forecast"] * (_shared(chosen, ["analysis", "forecast"]) == quantities),
        ]
        method = "fbf"
    else:
        chosen = _best(offers, False)
        pairs = [["analysis", "increment"], ["analysis", "forecast"], ["forecast", "increment"]]
        roles = max(pairs, key=lambda pair: len(_shared(chosen, pair)))
        if not (quantities := _shared(chosen, roles)):
            return None
        stages = {
            role.split("_")[0]: role
            for role in VARIANCES
            if set(quantities) <= set(chosen.get(role, ()))
        }
        variances = [
            stages[stage] for stage in ("analysis", "variance", "forecast") if stage in stages
        ][:2]
        with_members = all(chosen[role][q].members for role in roles for q in quantities)
        method = "menks" if len(variances) == 2 or with_members else "dhm"
        roles += variances if len(variances) == 2 else []
    roles += ["truth"] * (set(quantities) <= set(chosen.get("truth", ())))
    return method, {role: chosen[role] for role in roles}, quantities


class _Draft:
    def __init__(
        self, families: list[Family], method: str, chosen: Chosen, quantities: list[str]
    ) -> None:
        self.system, self.notes = system_of(families), {}
        self.layout = next(chosen[role] for role in STATES if role in chosen)
        self.names = {quantity: self.layout[quantity].variable for quantity in quantities}
        self.config: dict[str, Any] = {"method": method, "variables": list(self.names.values())}
        self.config["inputs"] = {
            role: self._source(role, offers) for role, offers in chosen.items()
        }
        self.notes["method"] = "guess: the best that these files allow without tuning"
        if method == "fbf":
            self.config["lag"], self.notes["lag"] = (
                3,
                "guess, in cycles; `rsmooth tune` finds the best",
            )
        else:
            self.config["decay"], self.notes["decay"] = (
                {"gamma": 0.5},
                "guess, on the safe side; `rsmooth tune` finds the best",
            )
        for family in families:
            if "num_levels" in family.variables and "num_levels" not in self.names.values():
                self.config["grid"] = {"files": family.pattern(False)[0], "levels": "num_levels"}
        self.config["output"], self.notes["output"] = "smoothed/", "relative to this config"

    def _source(self, role: str, offered: dict[str, Offer]) -> Any:
        offers = (
            {"": offered[""]}
            if role == "transform"
            else {name: offered[q] for q, name in self.names.items()}
        )
        first, key = next(iter(offers.values())), f"inputs.{role}"
        patterns = {
            name: offer.family.pattern(not offer.stored.dated) for name, offer in offers.items()
        }
        files = list(dict.fromkeys(pattern for pattern, _ in patterns.values()))
        general = {
            f"{os.path.dirname(p)}/{os.path.basename(p).replace(f'_{name}.', '_{variable}.')}"
            for name, (p, _) in patterns.items()
        }
        files = list(general) if len(files) > 1 and len(general) == 1 else files
        source: dict[str, Any] = {"files": files if len(files) > 1 else files[0], **first.keys}
        if names := {name: o.name for name, o in offers.items() if name and o.name != name}:
            source["names"] = names
            if any(name.lower() not in stored.lower() for name, stored in names.items()):
                self.notes[f"{key}.names"] = "guess, from the usual names"
        if any(bare for _, bare in patterns.values()):
            source["time"] = {"units": "days since 1990-01-01"}
            self.notes[f"{key}.time"] = "guess: the files hold no date; this only sets the output's"
        if role != "transform" and (dims := self._dims(offered)):
            source["dims"], self.notes[f"{key}.dims"] = dims, "guess: paired in their stored order"
        unnamed = first.name == first.variable and not first.name.startswith("bckin")
        if first.rank >= 20 and role in (*STATES, *VARIANCES) and unnamed:
            self.notes[key] = "guess: nothing in the name says what these files are"
        return source if len(source) > 1 else source["files"]

    def _dims(self, offered: dict[str, Offer]) -> dict[str, str]:
        """Name the dimensions that their sizes alone would not pair."""
        found: dict[str, set[str]] = {}
        for quantity in self.names:
            ours, theirs = (
                [(d, n) for d, n in zip(o.stored.dims, o.stored.shape, strict=True) if n > 1][-3:]
                for o in (self.layout[quantity], offered[quantity])
            )
            sizes = [n for _, n in ours]
            if (
                sizes == [n for _, n in theirs]
                and len(set(sizes)) < len(sizes)
                and {*ours} != {*theirs}
            ):
                for (own, _), (other, _) in zip(ours, theirs, strict=True):
                    found.setdefault(other, set()).add(own)
        return {d: min(own) for d, own in found.items() if len(own) == 1 and own != {d}}

    def try_out(self) -> None:
        """Plan a run, to settle the shifts and to warn of what is still wrong."""
        storage = Storage()
        try:
            for _ in self.config["inputs"]:
                try:
                    check_gaps(survey_archive(load(self.config), storage, False)[1].method)
                    return
                except PairingError as error:
                    source = self.config["inputs"][error.role]
                    source = source if isinstance(source, dict) else {"files": source}
                    self.config["inputs"][error.role] = source | {"shift": error.shift}
                    note = (
                        "guess, CHECK IT: each record must carry the time of the first analysis "
                        "that holds it"
                    )
                    self.notes[f"inputs.{error.role}.shift"] = note
                    warn(
                        f"the times of {error.role} do not match the analyses; check the guessed "
                        "shift"
                    )
        except RsmoothError as error:
            warn(f"the config needs an edit before it will run: {error}")
        finally:
            storage.close()


def _beside(families: list[Family]) -> list[str]:
    """The files next to those given, where a cycle's other stages usually are."""
    folders = {os.path.dirname(family.first) for family in families}
    folders |= {os.path.dirname(folder) for folder in folders if folder.endswith("/ens")}
    folders |= {f"{folder}/ens" for folder in folders if os.path.isdir(f"{folder}/ens")}
    return [entry.path for folder in folders for entry in os.scandir(folder) if entry.is_file()]


def draft_config(arguments: list[str]) -> str:
    families = gather(arguments)
    choice = _choose([offer for family in families for offer in offers_of(family)])
    if choice is None or system_of(families) in ("DART", "EnKF-C"):
        families = gather([*arguments, *_beside(families)])
        choice = _choose([offer for family in families for offer in offers_of(family)])
    if choice is None:
        found = {f"{o.role} in {os.path.basename(f.first)}" for f in families for o in offers_of(f)}
        raise DataError(
            "no variable has two of analysis, forecast and increment; found "
            f"{listing(sorted(found))}",
            "give the increment or forecast files too, or start from an example in configs/",
        )
    draft = _Draft(families, *choice)
    draft.try_out()
    return (
        f"# Drafted by `rsmooth init` for the {draft.system} layout. Check the lines marked "
        "'guess'.\n" + to_yaml(draft.config, draft.notes)
    )
