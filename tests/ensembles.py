"""Random ensemble archives, and textbook smoothers for them. Arrays are (time, member, ...)."""

from pathlib import Path

import numpy as np

from tests.support import DAYS, save


def random_transforms(random, shape, size):
    """Not symmetric, with columns that sum to 1."""
    matrices = 0.9 * np.eye(size) + 0.1 * random.normal(size=(*shape, size, size))
    return matrices - matrices.mean(axis=-2, keepdims=True) + 1 / size


def direct_product(analysis, x5, lag=None, gamma=1, shift=1, at=None):
    """X6 by its definition, for global (t, N, N) or local (t, y, x, N, N) transforms."""
    eye, result = np.eye(analysis.shape[1]), []
    for members, t in zip(analysis, range(len(analysis)) if at is None else at, strict=True):
        x6 = np.broadcast_to(eye, x5.shape[1:])
        end = np.inf if lag is None else (t if shift == 1 else shift * (t // shift)) + lag
        for u in reversed([u for u in range(len(x5)) if t < u <= end]):
            x6 = eye + gamma ** min(1, u - t) * (x5[u] @ x6 - eye)
        result.append(np.einsum("f...,...fa->a...", members, x6))
    return np.array(result)


def taper(distance, radius):
    r = 2 * distance / radius
    if r <= 1:
        return -(r**5) / 4 + r**4 / 2 + 5 * r**3 / 8 - 5 * r**2 / 3 + 1
    return (
        r**5 / 12 - r**4 / 2 + 5 * r**3 / 8 + 5 * r**2 / 3 - 5 * r + 4 - 2 / (3 * r) if r < 2 else 0
    )


def textbook_enrts(analysis, forecast, weights, ridge=0.1, gamma=1, blend=None):
    """Arrays are (time, member, level, column); `weights[c]` tapers the columns for column c.

    `blend` (columns, columns) mixes the solved weights, as a stride does.
    """
    size, smoothed = analysis.shape[1], analysis.copy()
    for t in reversed(range(len(analysis) - 1)):
        later = forecast[t + 1].reshape(size, -1).T
        sd = later.std(axis=1, ddof=1, keepdims=True)
        rows = np.nan_to_num(sd[:, 0]) > 1e-12
        z = (later - later.mean(axis=1, keepdims=True))[rows] / sd[rows]
        d = (smoothed[t + 1].reshape(size, -1).T - later)[rows] / sd[rows]
        solved = []
        for own in weights:
            w = np.tile(own, analysis.shape[2])[rows, None]
            gram = z.T @ (w * z)
            solved.append(
                np.linalg.pinv(gram + ridge * np.trace(gram) / (size - 1) * np.eye(size))
                @ z.T
                @ (w * d)
            )
        solved = np.array(solved) if blend is None else np.einsum("cn,nij->cij", blend, solved)
        smoothed[t] += gamma * np.einsum(
            "flc,cfa->alc", analysis[t] - analysis[t].mean(axis=0), solved
        )
    return smoothed


class Ensemble:
    """A filter's members on (level, y, x) with land, and the transforms that made them."""

    def __init__(self, folder, days=6, size=5, shape=(2, 5, 7), local=False, seed=0, dtype="f8"):
        random = np.random.default_rng(seed)
        self.folder, self.days, self.size = Path(folder), days, size
        land = np.where(random.random(shape) < 0.15, np.nan, 0)
        self.forecast = (10 + random.normal(size=(days, size, *shape)) + land).astype(dtype)
        self.use(random_transforms(random, (days, *shape[1:]) if local else (days,), size))

    def use(self, x5):
        self.x5 = x5
        pairs = zip(self.forecast, x5, strict=True)
        self.analysis = np.array(
            [np.einsum("f...,...fa->a...", f, x) for f, x in pairs], self.forecast.dtype
        )

    def time(self, days):
        return ("time", np.array(days, float), {"units": DAYS})

    def write(self, days=None, **options):
        """A folder for each day, with a file for each member, and the transform."""
        for day in range(self.days) if days is None else days:
            folder = self.folder / "in" / f"day{day}"
            for role in ("analysis", "forecast"):
                for member, values in enumerate(getattr(self, role)[day], 1):
                    variables = {"time": self.time([day]), "temp": ("time z y x", values[None])}
                    save(folder / f"{role}{member:02d}_temp.nc", variables, **options)
            dims = (
                "time y x member_in member_out" if self.x5.ndim > 3 else "time member_in member_out"
            )
            save(folder / "x5.nc", {"time": self.time([day]), "X5": (dims, self.x5[day][None])})
        return self

    def config(self, method="fbf", **keys):
        inputs = {
            role: f"{self.folder}/in/day*/{role}{{member:02d}}_{{variable}}.nc"
            for role in ("analysis", "forecast")
        }
        if method in ("fbf", "enks"):
            inputs["transform"] = f"{self.folder}/in/day*/x5.nc"
        return {
            "method": method,
            "variables": ["temp"],
            "inputs": inputs,
            "output": str(self.folder / "out.nc"),
        } | keys
