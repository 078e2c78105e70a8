"""reweight: give stored particle paths the weights of a later observation time."""

from typing import Any

import numpy as np

from reanalysis_smooth.config.settings import Config
from reanalysis_smooth.errors import log, warn
from reanalysis_smooth.fields import Array, Field, Tile
from reanalysis_smooth.kernels.particles import effective_size, weighted_moments
from reanalysis_smooth.methods import checks, vectors
from reanalysis_smooth.methods.base import Batch, Estimate, Method, Problem, Tally, Workspace
from reanalysis_smooth.methods.states import States
from reanalysis_smooth.times.calendar import FOREVER, Ticks
from reanalysis_smooth.times.pairing import Roles


class ParticleMethod(Method):
    """At an observation time, the particles and their weights are those before the resampling.

    Afterwards, member i continues from particle `ancestors[i]`.
    """

    blas_threads = 1
    run_up_cost = 0.01
    remedy = ""

    @classmethod
    def roles(cls, config: Config) -> Roles:
        tables = {role: ((role,),) for role in ("weights", "ancestors", "model_error")}
        update = tuple(role for role in ("weights", "ancestors") if role in config.inputs)
        return Roles(("particles",), update, tables=tables, constant=("model_error",))

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.size = checks.require_ensemble(problem, ["particles"])
        self.most_steps = max(1, min(self.most_steps, 2**21 // self.size))
        for role in problem.tables.keys() & {"weights", "ancestors"}:
            vectors.require_shape(problem, role, (self.size,))

    @property
    def extras(self) -> tuple[str, ...]:
        return ("sd",)

    def cycle_before(self, position: int) -> int | None:
        index = int(np.searchsorted(self.timeline.updates, position))
        return int(self.timeline.updates[index - 1]) if index else None

    def window(self, first: int, last: int, horizon: int | None) -> tuple[int, int]:
        before = self.cycle_before(first)
        return first if before is None else before, super().window(first, last, horizon)[1]

    def weights(self, work: Workspace, at: int) -> Array:
        weights = work.table("weights", "weights", at)
        if not (weights >= 0).all() or not weights.any():
            problem = "are all zero" if not weights.any() else "have negative or missing values"
            raise vectors.refuse(
                self,
                work,
                "weights",
                at,
                problem,
                "give the weights themselves, not their logarithms",
            )
        weights /= weights.max()
        return weights / weights.sum()

    def ancestors(self, work: Workspace, at: int) -> Array:
        if "ancestors" not in self.config.inputs:
            return np.arange(self.size)
        found = work.table("ancestors", "ancestors", at) - self.config.ancestors_from
        if not ((found >= 0) & (found < self.size) & (found == np.rint(found))).all():
            low = self.config.ancestors_from
            problem = f"are not all whole numbers from {low} to {self.size - 1 + low}"
            raise vectors.refuse(
                self,
                work,
                "ancestors",
                at,
                problem,
                "repair the file, or set ancestors_from to the first particle's number",
            )
        return found.astype(int)

    def filter_weights(self, work: Workspace, position: int) -> Array:
        """The weights that the filter itself had at this time."""
        if position in self.timeline.updates:
            return self.weights(work, position)
        before = self.cycle_before(position)
        if before is not None and (self.ancestors(work, before) == np.arange(self.size)).all():
            return self.weights(work, before)
        return np.full(self.size, 1 / self.size)

    def moments(self, states: States, at: Ticks, weights: list[Array]) -> tuple[Array, Array]:
        """The weighted mean and standard deviation, each (times, 1, points)."""
        found = np.empty((2, len(at), 1, states.tile.size))
        for row, particles in enumerate(states.stored("particles", at)):
            found[:, row, 0] = weighted_moments(particles, weights[row])
        return found[0], np.sqrt(found[1])

    def figures(self, tally: Tally) -> dict[str, Any]:
        return {
            "effective_sample_size": 1 / tally.peaks["scarcity"]
            if "scarcity" in tally.peaks
            else None
        }

    def conclude(self, tally: Tally) -> None:
        if least := self.figures(tally)["effective_sample_size"]:
            log.info("the effective sample size is %.3g at its least", least)
            if least < max(2, min(10, self.size / 10)):
                warn(
                    f"the effective sample size collapses to {least:.2g}, so the spread is too "
                    f"small there; {self.remedy}"
                )


class Reweight(ParticleMethod):
    pointwise = True
    remedy = "use a shorter lag, more particles, or bridge"

    def begin(self, work: Workspace, updates: Ticks) -> None:
        self.traced: tuple[int, int, Array] | None = (
            None  # weights from one cycle, as far back as another
        )

    def _smoothing_weights(self, work: Workspace, position: int) -> Array:
        updates = self.timeline.updates
        first = int(np.searchsorted(updates, position))
        last = (
            int(
                np.searchsorted(
                    updates, FOREVER if self.lag is None else position + self.lag, "right"
                )
            )
            - 1
        )
        if last < first:
            return self.filter_weights(work, position)
        if not self.traced or self.traced[0] != last:
            self.traced = last, last, self.weights(work, int(updates[last]))
        _, reached, weights = self.traced
        for index in range(reached - 1, first - 1, -1):
            weights = np.bincount(self.ancestors(work, int(updates[index])), weights, self.size)
        self.traced = last, first, weights
        return weights

    def step(self, work: Workspace, batch: Batch) -> None:
        at = batch.positions[batch.wanted]
        weights = [self._smoothing_weights(work, position) for position in reversed(at.tolist())][
            ::-1
        ]
        filtered = (
            [self.filter_weights(work, position) for position in at.tolist()]
            if work.needs_analysis
            else []
        )
        for own in weights:
            work.peak("scarcity", 1 / effective_size(own))

        def task(item: tuple[Field, Tile]) -> None:
            states = States(self, work, *item)
            mean, sd = self.moments(states, at, weights)
            analysis, analysis_sd = self.moments(states, at, filtered) if filtered else (None, None)
            work.emit(item[0], at, item[1], Estimate(mean, analysis, sd, analysis_sd))

        work.map(task, self.tiles())
