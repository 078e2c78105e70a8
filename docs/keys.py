"""Print the config reference from the settings' own declarations: `make docs`."""

from collections.abc import Iterator
from typing import Any

from reanalysis_smooth.config.methods import COMMON_KEYS, METHODS
from reanalysis_smooth.config.schema import Section, keys_of
from reanalysis_smooth.config.settings import Config
from reanalysis_smooth.config.sources import Source


def code(names: Any) -> str:
    return ", ".join(f"`{name}`" for name in names)


def key_table(section: Any, prefix: str = "") -> Iterator[str]:
    if not prefix:
        yield "| Key | Default | Meaning |\n|---|---|---|"
    for name, field in keys_of(section).items():
        plain = isinstance(field.default, str | int | float)
        default = "required" if field.metadata["required"] else f"`{field.default}`".lower() * plain
        yield f"| `{prefix}{name}` | {default} | {field.metadata['meaning']} |"
        if isinstance(kind := field.metadata["kind"], Section):
            yield from key_table(kind.settings, f"{prefix}{name}.")


def lines() -> Iterator[str]:
    yield "# Config keys\n\n<!-- Made by `make docs`. -->\n\n## By method\n"
    yield f"Every method takes {code(COMMON_KEYS)}, and the roles `truth` and `withheld`.\n"
    yield "| Method | Roles | Further keys |\n|---|---|---|"
    for name, accepts in METHODS.items():
        kinds = {
            "": accepts.needs,
            "two of ": accepts.two_of,
            "one of ": accepts.one_of,
            "optionally ": accepts.may,
        }
        roles = "; ".join(words + code(names) for words, names in kinds.items() if names)
        yield f"| `{name}` | {roles} | {code(accepts.keys)} |"
    yield "\n## Keys\n"
    yield from key_table(Config)
    yield "\n## Sources\n\nA source is a path pattern, a list of them, or a mapping of these keys.\n"
    yield from key_table(Source)


if __name__ == "__main__":
    print("\n".join(lines()))
