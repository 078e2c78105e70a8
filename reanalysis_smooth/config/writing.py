"""Write a config as YAML that reads back as the same text."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any


def _flow(value: Any, escape: bool) -> str:
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{_flow(k, False)}: {_flow(v, escape)}" for k, v in value.items())
            + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_flow(item, escape) for item in value) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"[\w/.][\w/.*+-]*( \w+)*", value) and value.lower() != "null":
        return value
    text = re.sub(r"\$\{\w+\}", r"$\g<0>", value) if escape else value
    return '"' + "".join(_quoted(letter) for letter in text) + '"'


def _quoted(letter: str) -> str:
    if letter.isprintable():
        return "\\" + letter if letter in '"\\' else letter
    return f"\\U{ord(letter):08x}"


def _lines(
    tree: Mapping[Any, Any], notes: Mapping[str, str], prefix: str, escape: bool
) -> Iterator[str]:
    for name, value in tree.items():
        dotted = f"{prefix}{name}"
        note = f"  # {notes[dotted]}" if dotted in notes else ""
        nested = (
            isinstance(value, Mapping)
            and value
            and (
                (dotted.count(".") < 2 and len(_flow(value, escape)) > 50)
                or any(key.startswith(f"{dotted}.") for key in notes)
            )
        )
        if nested:
            yield f"{_flow(name, False)}:{note}"
            yield from (f"  {line}" for line in _lines(value, notes, f"{dotted}.", escape))
        else:
            yield f"{_flow(name, False)}: {_flow(value, escape)}{note}"


def to_yaml(config: Mapping[str, Any], notes: Mapping[str, str], expand: bool = False) -> str:
    """`notes` are comments by dotted key. Unless `expand`, ${NAME} in a value stays as it is."""
    return "\n".join(_lines(config, notes, "", not expand))
