"""Checks that involve more than one key."""

from collections.abc import Collection, Iterator
from itertools import combinations

from reanalysis_smooth.config.methods import COMMON_KEYS, METHODS, SCORING_ROLES, VARIANCES
from reanalysis_smooth.config.settings import Config, Profile
from reanalysis_smooth.config.sources import Source
from reanalysis_smooth.errors import listing, suggestion

Problem = tuple[str, str, str]  # the key, what is wrong, the fix


def method_problems(
    method: str, keys: Collection[str], roles: Collection[str]
) -> Iterator[Problem]:
    """Keys and roles that the method lacks or does not use."""
    accepts = METHODS[method]
    for name in keys:
        if name not in (*COMMON_KEYS, *accepts.keys):
            users = listing(other for other in METHODS if name in METHODS[other].keys)
            yield name, f"{method} does not use this key", f"remove it; it is for {users}"
    for name in accepts.needs_keys:
        if name not in keys:
            example = "decay: {gamma: 0.7}" if name == "decay" else name
            yield "method", f"{method} needs '{name}'", f"add {example}"
    if "inputs" not in keys:
        return
    for role in roles:
        if role not in (*accepts.roles, *SCORING_ROLES):
            fix = f"{suggestion(role, accepts.roles)}It reads {listing(accepts.roles, 20)}"
            yield f"inputs.{role}", f"{method} has no role '{role}'", fix
    for role in accepts.needs:
        if role not in roles:
            yield "inputs", f"{method} needs the role '{role}'", f"add inputs.{role}"
    if accepts.two_of and sum(role in roles for role in accepts.two_of) < 2:
        yield "inputs", f"{method} needs two of {listing(accepts.two_of)}", "add another of them"
    if accepts.one_of and sum(role in roles for role in accepts.one_of) != 1:
        yield "inputs", f"{method} needs exactly one of {listing(accepts.one_of)}", "give one"
    if method == "bridge" and ("noise" in keys) == ("model_error" in roles):
        yield "method", "bridge needs its noise once", "give either noise or inputs.model_error"
    stages = [role.split("_")[0] for role in VARIANCES if role in roles and role in accepts.roles]
    if len(stages) > len(set(stages)):
        yield "inputs", "a variance and a spread are given for one stage", "keep one of them"
    elif len(stages) == 1:
        fix = f"give two of {listing(VARIANCES)}, or none to use the members' variance"
        yield "inputs", "one variance role is not enough", fix


def value_problems(config: Config) -> Iterator[Problem]:
    """Values that contradict each other. Keys that failed to parse hold their defaults."""
    if config.variables:
        yield from _name_problems(config)
        yield from _decay_problems(config)
    for role, source in config.inputs.items():
        unused = ("select", "dims", "member_dim") if role == "withheld" else ("decimal",)
        for name in (name for name in unused if getattr(source, name)):
            yield f"inputs.{role}.{name}", f"{role} does not use this key", "remove it"
    if positions := config.inputs.get("positions"):
        if not isinstance(positions.names, dict) or not positions.names:
            fix = (
                "map the grid's coordinates to these variables: names: {lat: obs_lat, lon: obs_lon}"
            )
            yield "inputs.positions", "it needs names", fix
        if (config.observed or "".join(config.variables)) not in config.variables:
            yield (
                "observed",
                "positions need to know which variable they observe",
                f"set observed to one of {listing(config.variables)}",
            )
    elif config.observed and config.inputs:
        yield "observed", "it is only for positions", "remove it"
    if config.window_shift > 1 and config.lag is None:
        yield "window_shift", "it moves the lag window, but there is no lag", "add lag"
    if config.output and config.output.members and not METHODS[config.method].members:
        yield "output.members", f"{config.method} writes no members", "remove this key"


def _name_problems(config: Config) -> Iterator[Problem]:
    by_variable: dict[str, object] = {"bounds": config.bounds, "grid.mask": config.grid.mask}
    if config.decay:
        by_variable["decay.variables"] = config.decay.variables
    fields = {role: source for role, source in config.inputs.items() if _holds_fields(role)}
    for role, source in fields.items():
        by_variable[f"inputs.{role}.names"] = source.names
        stored = [source.name_of(variable) for variable in config.variables]
        in_path = all("variable" in pattern.kinds for pattern in source.files)
        if len(set(stored)) < len(stored) and not in_path:
            fix = 'give a mapping, or a pattern such as "{variable}_inc"'
            yield f"inputs.{role}.names", "several variables have the same name here", fix
    for name, table in by_variable.items():
        for variable in table if isinstance(table, dict) else ():
            if variable not in config.variables:
                fix = f"{suggestion(variable, config.variables)}List it there, or remove it"
                yield f"{name}.{variable}", f"'{variable}' is not among the variables", fix
    for (role, one), (other_role, other) in combinations(fields.items(), 2):
        if "truth" not in (role, other_role) and _same_values(one, other, config.variables):
            fix = "tell them apart with files, names or select"
            yield f"inputs.{other_role}", f"it would read the very same values as {role}", fix


def _holds_fields(role: str) -> bool:
    return role in (
        *VARIANCES,
        "analysis",
        "forecast",
        "increment",
        "truth",
        "ensemble",
        "particles",
    )


def _same_values(one: Source, other: Source, variables: tuple[str, ...]) -> bool:
    return (
        {(p.root, p.tokens) for p in one.files} == {(p.root, p.tokens) for p in other.files}
        and one.select == other.select
        and one.shift == other.shift
        and any(one.name_of(name) == other.name_of(name) for name in variables)
    )


def _decay_problems(config: Config) -> Iterator[Problem]:
    if not config.decay:
        return
    rates = {variable: config.decay.of(variable) for variable in config.variables}
    if lacking := [variable for variable, rate in rates.items() if not rate.given]:
        yield "decay", f"no decay is given for {listing(lacking)}", "add gamma or tau"
    if config.adaptive and config.method != "menks":
        yield "decay", "adaptive decay needs the variances that menks reads", "use method: menks"
    if config.adaptive and config.lag:
        yield "lag", "adaptive decay takes no lag", "remove one of them"
    values = [value for rate in rates.values() for value in (rate.gamma, rate.tau)]
    varying = any(isinstance(value, Profile | Source) for value in values)
    if varying and not METHODS[config.method].varying_decay:
        fix = "give one number for each variable, or use enrts or menks"
        yield "decay", f"{config.method} cannot take a profile or a field", fix
