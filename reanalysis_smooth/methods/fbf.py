"""fbf and enks: apply later cycles' transforms to each stored ensemble."""

import math
from functools import partial
from typing import Any

import numpy as np

from reanalysis_smooth.config.settings import Config
from reanalysis_smooth.errors import ConfigError, warn
from reanalysis_smooth.fields import Array, Field, Tile
from reanalysis_smooth.kernels import transforms as kernel
from reanalysis_smooth.kernels.x6 import Factors, Products
from reanalysis_smooth.methods import checks
from reanalysis_smooth.methods.base import Batch, Problem, Table, Tally, Workspace
from reanalysis_smooth.methods.columns import Staged
from reanalysis_smooth.methods.ensemble import EnsembleMethod, sample_spread
from reanalysis_smooth.methods.rebuilt import RebuiltMean
from reanalysis_smooth.methods.states import States
from reanalysis_smooth.methods.transforms import STORED_AS, Transforms, node_grid
from reanalysis_smooth.times.calendar import FOREVER, Ticks
from reanalysis_smooth.times.pairing import Roles


class Fbf(EnsembleMethod):
    run_up_cost = 0.1
    keeper: type[Products] | type[Factors] = Products

    @classmethod
    def roles(cls, config: Config) -> Roles:
        return Roles(("analysis",), ("transform",), tables={"transform": STORED_AS})

    @classmethod
    def grid_of(cls, key: str, table: Table, grid: Field) -> Field | None:
        return node_grid(key, table, grid)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.transforms = Transforms(problem, self.size)
        self.lattice = self.transforms.lattice
        self.pointwise = not self.lattice and "forecast" not in self.config.inputs
        self.gammas = {grid.name: float(problem.gammas.get(grid.name, 1)) for grid in self.fields}
        self.shift = self.config.window_shift * self.clock.cycle
        if self.config.window_shift > 1 and self.shift > (self.lag or 0):
            raise ConfigError(
                f"{self.config.at('window_shift')}: window_shift: it is longer than the lag",
                "make it at most the lag",
            )
        self.capacity = self.most_in_window()
        self.most_steps = max(
            1, self.most_steps // (1 if self.keeper is Products else self.capacity)
        )

    def _end(self, position: int) -> int:
        """The last cycle that the state at `position` sees."""
        if self.config.window_shift > 1:
            position -= (
                position - int(self.timeline.states[0]) + self.clock.slack
            ) % self.shift - self.clock.slack
        return FOREVER if self.lag is None else position + self.lag

    def window(self, first: int, last: int, horizon: int | None) -> tuple[int, int]:
        low, high = super().window(first, last, horizon)
        return low, min(high, self._end(last))

    def implied_settings(self) -> dict[str, Any]:
        return (
            {"first_analysis": self.clock.show(self.timeline.states[0])}
            if self.config.window_shift > 1
            else {}
        )

    def _matrices(self, gamma: float) -> int:
        return self.keeper.matrices(gamma, self.capacity, self.lag is not None)

    def carried_bytes(self) -> int:
        columns = math.prod(self.lattice.shape) if self.lattice else 1
        windows = sum(map(self._matrices, set(self.gammas.values()))) * columns * self.size**2 * 8
        staged = sum(grid.size * self.size * self.precision(grid).itemsize for grid in self.fields)
        return windows + staged * bool(self.lattice)

    def _stage(self, work: Workspace) -> None:
        self.blocks: list[slice | None] = (
            [*self.lattice.blocks(self.size)] if self.lattice else [None]
        )
        self.staged = {
            grid.name: Staged(
                work, grid, self.transforms.horizontal[grid.name], self.size, self.precision(grid)
            )
            for grid in (self.fields if self.lattice else ())
        }

    def begin(self, work: Workspace, updates: Ticks) -> None:
        self._stage(work)
        self.windows: list[dict[float, Products | Factors]] = [{} for _ in self.blocks]
        counts = [self._columns(rows).stop - self._columns(rows).start for rows in self.blocks]
        for gamma in set(self.gammas.values()):
            each = self._matrices(gamma)
            store, start = work.allocate((each * sum(counts), self.size, self.size)), 0
            for windows, count in zip(self.windows, counts, strict=True):
                own = store[start : start + each * count]
                own = own.reshape(each, count, self.size, self.size) if self.lattice else own
                windows[gamma], start = (
                    self.keeper(own, gamma, self.clock.cycle),
                    start + each * count,
                )

    def _columns(self, rows: slice | None) -> slice:
        return self.lattice.columns(rows) if self.lattice and rows else slice(0, 1)

    def _chains(self, block: int, position: int, wanted: bool) -> dict[float, kernel.Chain]:
        for window in self.windows[block].values():
            window.drop_after(self._end(position))
        return {gamma: w.chain(position) for gamma, w in self.windows[block].items() if wanted}

    def _take_in(self, work: Workspace, block: int, position: int) -> None:
        x5 = self.transforms.read(work, position, self.blocks[block])
        for window in self.windows[block].values():
            window.push(position, x5)

    def step(self, work: Workspace, batch: Batch) -> None:
        if self.lattice:
            for position, update, wanted in batch.backwards():
                self._step_by_column(work, position, update, wanted)
            return
        chains: list[dict[float, kernel.Chain]] = []
        for position, update, wanted in batch.backwards():
            found = self._chains(0, position, wanted)
            # The windows move on before the batch's tiles are done.
            chains += [
                {g: [(x.copy(), w) for x, w in chain] for g, chain in found.items()}
            ] * wanted
            if update:
                self._take_in(work, 0, position)
        chains.reverse()
        by_field = {name: [chain[gamma] for chain in chains] for name, gamma in self.gammas.items()}
        self.apply_everywhere(work, batch.positions[batch.wanted], by_field)

    def _step_by_column(self, work: Workspace, position: int, update: bool, wanted: bool) -> None:
        at = np.array([position])

        def advance(block: int) -> None:
            chains = self._chains(block, position, wanted)
            for name, staged in self.staged.items() if wanted else ():
                _apply_by_column(
                    staged, self._columns(self.blocks[block]), chains[self.gammas[name]]
                )
            if update:
                self._take_in(work, block, position)

        def store(item: tuple[Field, Tile]) -> Array:
            smoothed = self.staged[item[0].name].get(item[1])[None]
            spread = sample_spread(smoothed)
            self.emit(States(self, work, *item), at, smoothed)
            return spread

        before = work.map(partial(self._load, work, "analysis", at), self.tiles()) if wanted else []
        work.map(advance, range(len(self.blocks)))
        if wanted:
            after = work.map(store, self.tiles())
            self.note_collapse(work, [np.stack(pair) for pair in zip(before, after, strict=True)])

    def _load(self, work: Workspace, role: str, at: Ticks, item: tuple[Field, Tile]) -> Array:
        members = States(self, work, *item).stored(role, at)
        self.staged[item[0].name].put(item[1], members[0])
        return sample_spread(members)

    def verify(self, work: Workspace, updates: Ticks) -> None:
        if "forecast" in self.config.inputs:
            checks.require_ensemble(self.problem, ("analysis", "forecast"))
            at = checks.shared_cycle(self, updates, ("analysis", "forecast", "transform"))
            if len(at):
                RebuiltMean(self, self.transforms, work, at).check()

    def conclude(self, tally: Tally) -> None:
        if tally.peaks.get("collapse", 0) > 10:
            warn(
                "the smoothed spread fell below a tenth of the analysis's, so the ensemble has "
                "collapsed; set a lag or a decay"
            )


class Enks(Fbf):
    keeper = Factors


def _apply_by_column(staged: Staged, columns: slice, chain: kernel.Chain) -> None:
    if chain:
        members = staged.values[:, columns].transpose(1, 0, 2)
        members[...] = kernel.apply_chain(members.astype(np.float64), chain, np.matmul)
