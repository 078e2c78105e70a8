"""dhm and menks: later increments, carried back under a decaying weight."""

import copy
from dataclasses import replace

import numpy as np

from reanalysis_smooth.config.methods import VARIANCES
from reanalysis_smooth.config.settings import Config
from reanalysis_smooth.errors import DataError, log, warn
from reanalysis_smooth.fields import Array, Field, Tile
from reanalysis_smooth.kernels.decay import DecayedSum, Move, Schedule, spread_of
from reanalysis_smooth.methods import checks
from reanalysis_smooth.methods.base import Batch, Estimate, Method, Problem, Tally, Workspace
from reanalysis_smooth.methods.bias import IncrementBias
from reanalysis_smooth.methods.states import States, state_roles, variance_roles
from reanalysis_smooth.times.calendar import Ticks
from reanalysis_smooth.times.pairing import Roles


class Carried:
    """One running sum for every point of a field."""

    def __init__(
        self, work: Workspace, shape: tuple[int, ...], lagged: bool, precise: bool
    ) -> None:
        self.total = work.allocate(shape)
        self.active = work.allocate(shape[-1:], np.int32) if lagged else None
        self.spare = work.allocate(shape) if lagged and precise else None

    def on(self, points: slice) -> DecayedSum:
        active, spare = (a if a is None else a[..., points] for a in (self.active, self.spare))
        return DecayedSum(self.total[..., points], active, spare)


def _result_for(values: Array, states: States) -> Array:
    """The analysis's own memory, which is still in the cache, unless it is needed again."""
    spare = values.dtype == states.grid.dtype and not states.work.needs_analysis
    return values if spare else np.empty(values.shape, states.grid.dtype)


class Dhm(Method):
    pointwise = True
    pairs_members = False
    run_up_cost = 0.35
    working_bytes = 24
    sums = 1
    changed = False  # some increment was not zero

    @classmethod
    def roles(cls, config: Config) -> Roles:
        roles = variance_roles(config.inputs) if cls.sums == 2 else state_roles(config.inputs)
        return replace(roles, own=(*roles.own, *roles.update)) if config.own_increment else roles

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.bias = IncrementBias(self) if self.config.bias.remove != "none" else None
        apart = np.setdiff1d(self.timeline.states, self.timeline.updates)
        apart = (
            apart[[not any(g.first <= p <= g.last for g in self.timeline.gaps) for p in apart]]
            if len(apart)
            else apart
        )
        if self.config.own_increment and len(apart):
            raise DataError(
                f"own_increment needs an increment at every analysis time, but "
                f"{problem.labels[self.used.update[0]]} has none at {self.clock.show(apart[0])}",
                "line the times up with shift, or remove own_increment",
            )

    def window(self, first: int, last: int, horizon: int | None) -> tuple[int, int]:
        low, high = super().window(first, last, horizon)
        return (
            (min(low, self.bias.span[0]), max(high, self.bias.span[1]))
            if self.bias
            else (low, high)
        )

    def check_after_purge(self) -> None:
        first = int(self.timeline.positions[self.used.update[0]][0])
        if self.bias and first - self.bias.span[0] >= self.clock.cycle:
            raise DataError(
                f"{self.problem.labels[self.used.update[0]]} now starts at {self.clock.show(first)}, "
                "so new outputs would get another bias than the kept ones",
                "restore the increments of bias.period, or write to a new output",
            )

    def carried_bytes(self) -> int:
        lagged = self.lag is not None
        bias = 12 * self.bias.classes if self.bias else 0
        return sum(
            grid.size * (self.sums * (8 + lagged * (4 + 8 * (grid.dtype.itemsize > 4))) + bias)
            for grid in self.fields
        )

    def verify(self, work: Workspace, updates: Ticks) -> None:
        checks.check_redundant_roles(self, work, updates)

    def begin(self, work: Workspace, updates: Ticks) -> None:
        self.schedule = Schedule(updates, self.clock.cycle, self.lag)
        self.allocate(work)
        if self.bias:
            self.bias = copy.copy(self.bias)
            self.bias.measure(self, work)

    def allocate(self, work: Workspace) -> None:
        lagged = self.lag is not None
        self.carried = {
            grid.name: [
                Carried(work, (grid.size,), lagged, grid.dtype.itemsize > 4)
                for _ in range(self.sums)
            ]
            for grid in self.fields
        }

    def step(self, work: Workspace, batch: Batch) -> None:
        moves, leaving = self.schedule.advance(batch.positions, batch.update, batch.wanted)
        entering, wanted = batch.positions[batch.update], batch.positions[batch.wanted]

        def task(item: tuple[Field, Tile]) -> None:
            estimate = self.smooth(States(self, work, *item), moves, entering, leaving, wanted)
            work.emit(item[0], wanted, item[1], estimate)

        work.map(task, self.tiles())

    def increment(self, states: States, at: Ticks) -> Array:
        values = self.bias.removed(states, at) if self.bias else states.increment(at)
        if len(at) and not self.changed:
            found = bool(values.any())
            states.work.count("blocks with increments" if found else "blocks without", 1)
            self.changed |= found
        return values

    def conclude(self, tally: Tally) -> None:
        if tally.counts["blocks without"] and not tally.counts["blocks with increments"]:
            warn("every increment is zero or missing, so the outputs are the analyses")

    def start_of_sum(self, states: States, analysis: Array, wanted: Ticks) -> Array:
        if not self.config.own_increment:
            return analysis
        own = states.at_cycles(lambda at: self.increment(states, at), wanted)
        return analysis + np.float64(self.config.own_increment) * own

    def smooth(
        self, states: States, moves: list[Move], entering: Ticks, leaving: Ticks, wanted: Ticks
    ) -> Estimate:
        grid, tile = states.grid, states.tile
        running = self.carried[grid.name][0].on(tile.flat)
        analysis = states.analysis(wanted)
        start = self.start_of_sum(states, analysis, wanted)
        smoothed = _result_for(analysis, states)
        gamma = tile.take(self.problem.gammas[grid.name])
        for row in running.sweep(
            moves, gamma, self.increment(states, entering), self.increment(states, leaving)
        ):
            np.add(start[row], running.total, out=smoothed[row], casting="same_kind")
        return Estimate(smoothed[:, None], analysis[:, None])


class Menks(Dhm):
    pairs_members = True
    working_bytes = 64
    sums = 2

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if not any(role in self.config.inputs for role in VARIANCES):
            otherwise = (
                "; or give two variance roles, such as analysis_variance and variance_increment"
            )
            checks.require_ensemble(problem, (*self.used.state, *self.used.update), otherwise)

    @property
    def extras(self) -> tuple[str, ...]:
        return ("sd",)

    def verify(self, work: Workspace, updates: Ticks) -> None:
        checks.check_variance_sign(self, work, updates)
        super().verify(work, updates)

    def smooth(
        self, states: States, moves: list[Move], entering: Ticks, leaving: Ticks, wanted: Ticks
    ) -> Estimate:
        estimate = super().smooth(states, moves, entering, leaving, wanted)
        grid, tile = states.grid, states.tile
        running = self.carried[grid.name][1].on(tile.flat)
        before = states.variance("analysis", wanted)
        after = _result_for(before, states)
        gamma = tile.take(self.problem.gammas[grid.name])
        changes = states.variance_increment(entering), states.variance_increment(leaving)
        for row in running.sweep(moves, gamma**2, *changes):
            np.subtract(before[row], running.total, out=after[row], casting="same_kind")
        return with_spread(states, estimate, before, after)

    def conclude(self, tally: Tally) -> None:
        super().conclude(tally)
        negative, total = tally.counts["negative_variances"], tally.counts["variances"]
        found = (
            f"{negative:,} smoothed variances ({negative / max(total, 1):.1%}) were negative, so "
            "_sd is missing there"
        )
        if negative > 0.1 * total:
            warn(
                f"{found}; gamma is too large for this archive, so lower it or use 'adaptive: true'"
            )
        elif negative:
            log.info("%s", found)


def with_spread(states: States, estimate: Estimate, before: Array, after: Array) -> Estimate:
    """Add the standard deviations to an estimate, and count the variances that went negative."""
    np.copyto(after, np.nan, where=np.isnan(estimate.smoothed[:, 0]) > np.isnan(after))
    sd, negative = spread_of(after)
    states.work.count("negative_variances", negative)
    states.work.count("variances", negative + int(np.count_nonzero(after > 0)))
    estimate.sd = sd[:, None]
    if states.work.needs_analysis:
        estimate.analysis_sd = spread_of(before)[0][:, None]
    return estimate
