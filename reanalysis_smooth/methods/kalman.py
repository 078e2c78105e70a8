"""rts and two-filter: exact smoothers for states small enough to have full covariances."""

from collections import deque

import numpy as np

from reanalysis_smooth.config.settings import Config
from reanalysis_smooth.errors import ConfigError, DataError
from reanalysis_smooth.fields import Array, Field
from reanalysis_smooth.kernels import kalman as kernel
from reanalysis_smooth.kernels.window import SlidingProduct
from reanalysis_smooth.methods import vectors
from reanalysis_smooth.methods.base import Batch, Estimate, Method, Problem, Workspace
from reanalysis_smooth.times.calendar import Ticks
from reanalysis_smooth.times.pairing import Roles

LARGEST_STATE = 5000


def _tables(*roles: str) -> dict[str, tuple[tuple[str, ...], ...]]:
    return {role: ((role,),) for role in roles}


class _FullCovariance(Method):
    joint = True
    blas_threads = 0

    @classmethod
    def admit(cls, config: Config, fields: list[Field]) -> None:
        if (size := sum(grid.size for grid in fields)) > LARGEST_STATE:
            raise ConfigError(
                f"{config.at('method')}: {config.method} holds full covariances, so its state may "
                "have "
                f"{LARGEST_STATE:,} values at most, and this one has {size:,}",
                "use menks, which needs only variances, or enrts, which needs an ensemble",
            )

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.size = size = sum(grid.size for grid in self.fields)
        self.most_steps = max(1, min(self.most_steps, 2**21 // size**2))
        for role in ("analysis_covariance", "forecast_covariance", "propagator", "model_error"):
            if role in problem.tables:
                vectors.require_shape(
                    problem, role, (size, size), *[(size,), ()] * (role == "model_error")
                )
        if any(count > 1 for role, count in problem.members.items() if role != "truth"):
            raise DataError(
                f"{problem.labels['analysis']}: {self.config.method} takes means, not members",
                "use enrts",
            )
        states, updates = self.timeline.states, self.timeline.updates
        if len(apart := np.setdiff1d(states[1:], updates)) and not self.timeline.gaps:
            raise DataError(
                f"{problem.labels[self.used.update[0]]} has no record at "
                f"{self.clock.show(apart[0])}",
                f"{self.config.method} needs all its roles at every analysis time",
            )

    @property
    def extras(self) -> tuple[str, ...]:
        return ("sd", "covariance")

    def private_bytes(self) -> int:
        return 8 * self.size**2 * (20 + 2 * min(self.most_steps, len(self.timeline.states)))

    def begin(self, work: Workspace, updates: Ticks) -> None:
        self._constants: dict[str, Array] = {}

    def matrix(self, work: Workspace, role: str, at: int) -> Array:
        if role in self._constants:
            return self._constants[role]
        matrix = vectors.read_matrix(self, work, role, at, self.size)
        if role != "propagator":
            matrix = vectors.check_covariance(self, work, role, at, matrix)
        if role not in self.timeline.positions:
            self._constants[role] = matrix
        return matrix

    def smooth(
        self, work: Workspace, position: int, update: bool, mean: Array, covariance: Array
    ) -> tuple[Array, Array]:
        """The smoothed mean and covariance here; then take in this cycle for earlier times."""
        raise NotImplementedError

    def step(self, work: Workspace, batch: Batch) -> None:
        means = vectors.read_vectors(self, work, "analysis", batch.positions)[::-1, 0]
        results = []
        for (position, update, wanted), mean in zip(batch.backwards(), means, strict=True):
            work.checkpoint()
            before = self.matrix(work, "analysis_covariance", position)
            smoothed, after = self.smooth(work, position, update, mean, before)
            if wanted:
                results.append((mean, np.diag(before), smoothed, kernel.as_covariance(after)))
        if not results:
            return
        mean, variance, smoothed, covariance = (
            np.stack(part[::-1])[:, None] for part in zip(*results, strict=True)
        )
        sd = np.sqrt(np.diagonal(covariance, axis1=2, axis2=3))
        for grid, tile, own in vectors.parts(self.fields):
            estimate = Estimate(
                smoothed[..., own],
                mean[..., own],
                sd[..., own],
                np.sqrt(np.abs(variance[..., own])),
                covariance[..., own, own],
            )
            work.emit(grid, batch.positions[batch.wanted], tile, estimate)


class Rts(_FullCovariance):
    @classmethod
    def roles(cls, config: Config) -> Roles:
        matrices = ("analysis_covariance", "forecast_covariance", "propagator")
        return Roles(
            ("analysis", matrices[0]),
            ("forecast", "analysis", *matrices),
            tables=_tables(*matrices),
            constant=matrices,
        )

    @property
    def _slots(self) -> int:
        return 0 if self.lag is None else self.most_in_window()

    def carried_bytes(self) -> int:
        return 8 * (1 + self._slots) * (2 * self.size + 1) * self.size

    def begin(self, work: Workspace, updates: Ticks) -> None:
        super().begin(work, updates)
        store = work.allocate((1 + self._slots, 2 * self.size + 1, self.size))
        self.links = SlidingProduct(
            kernel.compose_links, store[0], store[1:] if self._slots else None
        )
        self.linked: deque[int] = deque()
        self.later: tuple[Array, ...] | None = None
        # Rounding in storage blurs a singular matrix's zeros to about this.
        self.cut = max(
            1e-12, 4 * self.problem.tables["forecast_covariance"]["forecast_covariance"].epsilon
        )

    def smooth(
        self, work: Workspace, position: int, update: bool, mean: Array, covariance: Array
    ) -> tuple[Array, Array]:
        if self.later:
            propagator, forecast_covariance, increment, fall = self.later
            self.links.push(
                kernel.rts_link(
                    covariance, propagator, forecast_covariance, increment, fall, self.cut
                )
            )
        while self.lag is not None and self.linked and self.linked[-1] > position + self.lag:
            self.linked.pop()
            self.links.pop()
        self.later = None
        if update:
            forecast = vectors.read_vectors(self, work, "forecast", np.array([position]))[0, 0]
            prior = self.matrix(work, "forecast_covariance", position)
            self.later = (
                self.matrix(work, "propagator", position),
                prior,
                mean - forecast,
                prior - covariance,
            )
            self.linked.appendleft(position)
        link = self.links.product()
        return (mean, covariance) if link is None else kernel.apply_link(mean, covariance, link)


class TwoFilter(_FullCovariance):
    @classmethod
    def roles(cls, config: Config) -> Roles:
        dynamics, observing = (
            ("analysis_covariance", "propagator", "model_error"),
            ("observation_operator", "observation_error"),
        )
        return Roles(
            ("analysis", dynamics[0]),
            ("analysis", *dynamics),
            optional=("observations", *observing),
            tables=_tables(*dynamics, "observations", *observing),
            constant=(*dynamics, *observing),
        )

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.count = count = int(np.prod(problem.tables["observations"]["observations"].shape))
        vectors.require_shape(problem, "observation_operator", (count, self.size))
        observed = self.timeline.positions["observations"]
        self.observed = observed[
            (observed > self.timeline.states[0]) & (observed <= self.timeline.states[-1])
        ]
        needed = ("analysis", "observation_operator", "observation_error")
        vectors.require_records(problem, needed, self.observed)

    def begin(self, work: Workspace, updates: Ticks) -> None:
        super().begin(work, updates)
        self.information: tuple[Array, Array] = (
            np.zeros((self.size, self.size)),
            np.zeros(self.size),
        )

    def smooth(
        self, work: Workspace, position: int, update: bool, mean: Array, covariance: Array
    ) -> tuple[Array, Array]:
        matrix, vector = self.information
        result = kernel.combine_filters(mean, covariance, matrix, vector)
        if update:
            if position in self.observed:
                values = work.table("observations", "observations", position).ravel()
                operator = work.table(
                    "observation_operator", "observation_operator", position
                ).reshape(self.count, -1)
                rows = vectors.whiten(
                    self, work, position, np.column_stack([operator, values]), ~np.isnan(values)
                )
                if np.isnan(rows).any():
                    raise vectors.refuse(
                        self,
                        work,
                        "observation_operator",
                        position,
                        "has missing values",
                        "repair the file",
                    )
                matrix, vector = (
                    matrix + rows[:, :-1].T @ rows[:, :-1],
                    vector + rows[:, :-1].T @ rows[:, -1],
                )
            dynamics = (self.matrix(work, role, position) for role in ("propagator", "model_error"))
            self.information = kernel.information_back(matrix, vector, *dynamics)
        return result
