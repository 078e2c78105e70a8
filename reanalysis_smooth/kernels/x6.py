"""The transforms of later cycles that a state sees, kept as the window moves back in time."""

from collections import deque
from typing import Any

import numpy as np

from reanalysis_smooth.kernels.transforms import Array, Chain, compose_damped, damped
from reanalysis_smooth.kernels.window import SlidingProduct


class Products:
    """The transforms in the window, multiplied into one X6 (algorithms FBF and FIFO-lag)."""

    @staticmethod
    def matrices(gamma: float, capacity: int, lagged: bool) -> int:
        return (1 + capacity * lagged) * (1 + (gamma != 1))

    def __init__(self, store: Array, gamma: float, cycle: int) -> None:
        self.gamma, self.cycle = gamma, cycle
        self.positions: deque[int] = deque()
        if gamma != 1:
            store = store.reshape(-1, 2, *store.shape[1:])
        combine: Any = np.matmul if gamma == 1 else compose_damped
        self.window = SlidingProduct(combine, store[0], store[1:] if len(store) > 1 else None)

    def _weight(self, position: int) -> float:
        return self.gamma ** ((self.positions[0] - position) / self.cycle) if self.positions else 0

    def push(self, position: int, x5: Array) -> None:
        self.window.push(x5 if self.gamma == 1 else damped(x5, self._weight(position)))
        self.positions.appendleft(position)

    def drop_after(self, end: int) -> None:
        while self.positions and self.positions[-1] > end:
            self.positions.pop()
            self.window.pop()

    def chain(self, position: int) -> Chain:
        if (product := self.window.product()) is None:
            return []
        if self.gamma != 1:
            product = np.eye(product.shape[-1]) + self._weight(position) * product[1]
        return [(product, 1)]


class Factors:
    """The transforms in the window, to be applied one by one (algorithms V1 and V1-lag)."""

    @staticmethod
    def matrices(gamma: float, capacity: int, lagged: bool) -> int:
        return capacity

    def __init__(self, store: Array, gamma: float, cycle: int) -> None:
        self.store, self.gamma, self.cycle = store, gamma, cycle
        self.entries: deque[tuple[int, Array]] = deque()
        self.pushed = 0

    def push(self, position: int, x5: Array) -> None:
        slot = self.store[self.pushed % len(self.store)]
        slot[...] = x5
        self.entries.appendleft((position, slot))
        self.pushed += 1

    def drop_after(self, end: int) -> None:
        while self.entries and self.entries[-1][0] > end:
            self.entries.pop()

    def chain(self, position: int) -> Chain:
        return [(x5, self.gamma ** ((time - position) / self.cycle)) for time, x5 in self.entries]
