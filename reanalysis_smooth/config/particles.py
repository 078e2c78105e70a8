"""The model and the noise of `bridge`."""

import os
import re
from dataclasses import dataclass

from reanalysis_smooth.config.schema import Many, key, number
from reanalysis_smooth.errors import ConfigError


@dataclass(frozen=True)
class Model:
    module: str  # a path ending in .py, or an importable name
    function: str

    @classmethod
    def parse(cls, text: str, base: str) -> "Model":
        module, _, function = text.rpartition(":")
        if module.endswith(".py"):
            module = os.path.join(base, os.path.expanduser(module))
        elif not re.fullmatch(r"\w+(\.\w+)*", module):
            function = ""
        if not function.isidentifier():
            raise ValueError("write it as file.py:function or package.module:function")
        return cls(module, function)

    def __str__(self) -> str:
        return f"{self.module}:{self.function}"


@dataclass(frozen=True)
class Noise:
    variance: tuple[float, ...] = key(
        Many(number(0)),
        "what the noise adds in a unit of time: one number, or one for each value",
        (),
        True,
    )
    length: float | None = key(
        number(1e-3),
        "makes it a periodic random field with covariance exp(−d² / length²), in grid points",
    )

    def __post_init__(self) -> None:
        if not any(self.variance) or (self.length and len(self.variance) > 1):
            raise ConfigError(
                "this variance cannot be used", "give a positive one, and only one with a length"
            )
