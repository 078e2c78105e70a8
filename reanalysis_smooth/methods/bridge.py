"""bridge: simulate new paths between each particle's states at two observation times."""

from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from reanalysis_smooth.config.duration import Duration
from reanalysis_smooth.config.settings import Config
from reanalysis_smooth.errors import ConfigError, DataError, warn
from reanalysis_smooth.fields import Array
from reanalysis_smooth.kernels import particles as kernel
from reanalysis_smooth.methods import vectors
from reanalysis_smooth.methods.base import Batch, Estimate, Problem, Tally, Workspace
from reanalysis_smooth.methods.drift import Drift
from reanalysis_smooth.methods.reweight import ParticleMethod
from reanalysis_smooth.methods.states import States
from reanalysis_smooth.times.calendar import Ticks
from reanalysis_smooth.times.pairing import Roles, snapped

_NEGLIGIBLE = 1e-4  # the lightest pairs are skipped while they weigh no more than this together
_PATH_VALUES = 2**22  # held at once by one task
_PAIRS_AT_ONCE = 64


class Bridge(ParticleMethod):
    joint = True
    remedy = "use more paths or particles"

    @classmethod
    def roles(cls, config: Config) -> Roles:
        roles = super().roles(config)
        return replace(roles, update=(*roles.update, "particles"))

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        config, timeline = self.config, self.timeline
        assert config.model
        self.values = sum(grid.size for grid in self.fields)
        self.shape = self.fields[0].shape if len(self.fields) == 1 else (self.values,)
        self.drift = Drift(config.model, config.at("model"), self.shape)
        self.drift.given = problem.model
        self.drift.load()
        if self.clock.months or self.clock.uneven:
            raise ConfigError(
                f"{config.at('method')}: bridge needs cycles of a fixed length",
                "set cycle, in days",
            )
        if self.clock.calendar.dated and not config.time_unit:
            raise ConfigError(
                f"{config.at('model')}: the model's unit of time is not given",
                "add time_unit, such as '1 day'",
            )
        with config.converting("time_unit"):
            self.unit = max(1, self.clock.span(config.time_unit or Duration(1, None)))
        self.knots = np.union1d(
            timeline.states[:1], timeline.updates[timeline.updates > timeline.states[0]]
        )
        numbers = np.arange(1, config.steps + 1)
        self.kept = (numbers % config.write_every == 0) | (numbers == config.steps)
        if len(self.knots) > 1 and np.diff(self.knots).min() < config.steps:
            raise ConfigError(
                f"{config.at('steps')}: steps: they are too short for the time axis", "use fewer"
            )
        if config.noise and (
            len(config.noise.variance) not in (1, self.values)
            or (config.noise.length and len(self.fields) > 1)
        ):
            raise ConfigError(
                f"{config.at('noise')}: noise: it does not fit a state of {self.values:,} values",
                "give one variance, or one for each value; a length needs a single variable",
            )
        if "model_error" in problem.tables:
            vectors.require_shape(
                problem, "model_error", (self.values, self.values), (self.values,), ()
            )
            if "model_error" in timeline.positions:
                raise DataError(
                    f"{problem.labels['model_error']}: bridge takes a constant model_error",
                    "select one time",
                )

    def _between(self, index: int) -> Ticks:
        """The times that are written after knot `index` − 1, up to knot `index`."""
        start, end = self.knots[index - 1 : index + 1]
        times = start + np.rint(
            (end - start) * (np.flatnonzero(self.kept) + 1) / self.config.steps
        ).astype(np.int64)
        return snapped(times, self.timeline.states, self.clock.slack)

    def output_times(self, times: Ticks) -> Ticks:
        return np.concatenate([self.knots[:1], *map(self._between, range(1, len(self.knots)))])

    def horizon(self) -> int | None:
        return int(np.diff(self.knots).max(initial=0))

    def window(self, first: int, last: int, horizon: int | None) -> tuple[int, int]:
        indices = np.searchsorted(self.knots, [first, last])
        return int(self.knots[max(indices[0] - 1, 0)]), int(
            self.knots[min(indices[1], len(self.knots) - 1)]
        )

    def implied_settings(self) -> dict[str, Any]:
        return {"model": self.drift.identity}

    def private_bytes(self) -> int:
        return (
            8
            * self.values
            * (3 * self.size + 2 * min(self.size, _PAIRS_AT_ONCE) * int(self.kept.sum()))
            + 32 * _PATH_VALUES
        )

    def begin(self, work: Workspace, updates: Ticks) -> None:
        self.solved: tuple[int, Ticks, Array, Array] | None = None
        self.noise: kernel.Noise
        if noise := self.config.noise:
            self.noise = (
                kernel.FieldNoise(self.shape, noise.variance[0], noise.length)
                if noise.length
                else kernel.DiagonalNoise(np.array(noise.variance))
            )
        elif len(self.problem.tables["model_error"]["model_error"].shape) < 2:
            variances = work.table("model_error", "model_error", 0)
            if not (variances >= 0).all():
                raise vectors.refuse(
                    self, work, "model_error", 0, "has negative or missing values", "give variances"
                )
            self.noise = kernel.DiagonalNoise(np.atleast_1d(variances))
        else:
            matrix = vectors.read_matrix(self, work, "model_error", 0, self.values)
            self.noise = kernel.MatrixNoise(
                vectors.check_covariance(self, work, "model_error", 0, matrix)
            )

    def _pair(
        self, work: Workspace, index: int, starts: Array, ends: Array, pair: int
    ) -> kernel.Moments:
        # A stream of its own for each pair and time makes the result independent of the workers.
        random = np.random.default_rng([self.config.seed, int(self.knots[index]) % 2**64, pair])
        first, last = self.knots[index - 1 : index + 1] / self.unit
        times = np.linspace(first, last, self.config.steps + 1)
        paths, at_once = (
            self.config.paths,
            max(1, _PATH_VALUES // (self.values * int(self.kept.sum()))),
        )

        def drift(states: Array, time: float) -> Array:
            work.checkpoint()
            return self.drift(states, time)

        counts = [min(at_once, paths - done) for done in range(0, paths, at_once)]
        return reduce(
            add,
            (
                kernel.bridges(
                    starts[pair], ends[pair], times, self.kept, drift, self.noise, n, random
                )
                for n in counts
            ),
        )

    def _solve(self, work: Workspace, index: int) -> tuple[int, Ticks, Array, Array]:
        ends = vectors.read_vectors(self, work, "particles", self.knots[index : index + 1])[0]
        weights = self.filter_weights(work, int(self.knots[index]))
        if index == 0:
            mean, variance = kernel.weighted_moments(ends, weights)
            return 0, self.knots[:1], mean[None], variance[None]
        starts = vectors.read_vectors(self, work, "particles", self.knots[index - 1 : index])[0]
        if self.knots[index - 1] in self.timeline.updates:
            starts = starts[self.ancestors(work, int(self.knots[index - 1]))]
        order = np.argsort(weights, kind="stable")
        pairs = np.sort(order[np.cumsum(weights[order]) > _NEGLIGIBLE]).tolist()
        total: list[kernel.Moments] = []
        for first in range(0, len(pairs), _PAIRS_AT_ONCE):
            group = pairs[first : first + _PAIRS_AT_ONCE]
            found = work.map(partial(self._pair, work, index, starts, ends), group)
            total = [
                reduce(
                    add,
                    [
                        *total,
                        *(
                            own.weighing(weights[pair])
                            for pair, own in zip(group, found, strict=True)
                        ),
                    ],
                )
            ]
        work.peak("scarcity", 1 / total[0].effective_size)
        work.count("pairs", len(pairs))
        return index, self._between(index), total[0].mean, total[0].variance

    def step(self, work: Workspace, batch: Batch) -> None:
        at = batch.positions[batch.wanted]
        mean, variance = np.empty((2, len(at), 1, self.values))
        for row in reversed(range(len(at))):
            index = int(np.searchsorted(self.knots, at[row]))
            if not self.solved or self.solved[0] != index:
                self.solved = self._solve(work, index)
            place = np.searchsorted(self.solved[1], at[row])
            mean[row, 0], variance[row, 0] = self.solved[2][place], self.solved[3][place]
        stored = np.isin(at, self.timeline.states) & work.needs_analysis
        weights = [self.filter_weights(work, position) for position in at[stored].tolist()]
        for grid, tile, own in vectors.parts(self.fields):
            filtered = np.full((2, len(at), 1, grid.size), np.nan)
            filtered[:, stored] = self.moments(States(self, work, grid, tile), at[stored], weights)
            work.emit(
                grid,
                at,
                tile,
                Estimate(mean[..., own], filtered[0], np.sqrt(variance[..., own]), filtered[1]),
            )

    def figures(self, tally: Tally) -> dict[str, Any]:
        return super().figures(tally) | {"pairs_simulated": tally.counts["pairs"]}

    def conclude(self, tally: Tally) -> None:
        super().conclude(tally)
        if self.timeline.states[-1] > self.knots[-1]:
            warn(
                f"the particles after {self.clock.show(self.knots[-1])} have no later observation "
                "yet, so they are left for the next run"
            )
