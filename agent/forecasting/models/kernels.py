"""Least-squares support vector machines (LS-SVM), whole and of a fixed size, after Suykens et al. (2002)."""

from dataclasses import dataclass

import numpy as np

from agent.forecasting.inputs.numeric import Floats, Ints

MAX_STANDARD_DEVIATIONS = 4
CONSTANT_FEATURE = 100.0  # so large that the ridge penalty leaves the intercept alone
ROWS_AT_ONCE = 1000  # keeps the peak memory low


def rbf(a: Floats, b: Floats, gamma: float) -> Floats:
    """The Gaussian kernel exp(-γ·distance²) between each row of `a` and each row of `b`."""
    distances = a @ (2 * b.T)
    distances -= (a**2).sum(axis=1)[:, None]
    distances -= (b**2).sum(axis=1)
    distances *= gamma
    return np.asarray(np.exp(distances, out=distances))


@dataclass(frozen=True)
class KernelMachine:
    """A fitted machine: a weighted sum of Gaussian kernels around its support vectors."""

    support: Floats
    gamma: float
    weights: Floats
    intercept: float

    def predict(self, x: Floats) -> Floats:
        return np.asarray(rbf(x, self.support, self.gamma) @ self.weights + self.intercept)


@dataclass(frozen=True)
class Scaler:
    """Standardises features. A missing value becomes the mean, and an extreme one is clipped."""

    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, x: Floats) -> "Scaler":
        """The scaler for the columns of `x`. A constant column is scaled to 0."""
        known = np.isfinite(x)
        count = known.sum(axis=0).clip(1)
        mean = np.nansum(x, axis=0, dtype=float) / count
        spread = np.sqrt(np.nansum((x - mean) ** 2, axis=0) / count)
        return cls(mean, np.where(spread > 1e-6, spread, np.inf))

    def weighted(self, weights: Floats) -> "Scaler":
        """The scaler whose output is this one's times each column's weight."""
        return Scaler(self.mean, self.spread / weights)

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(
            np.nan_to_num((x - self.mean) / self.spread).clip(-MAX_STANDARD_DEVIATIONS, MAX_STANDARD_DEVIATIONS)
        )


def lssvm(x: Floats, y: Floats, penalty: float, gamma: float) -> KernelMachine:
    """Fits an LS-SVM in which every row is a support vector. A higher `penalty` follows the data more closely."""
    system = rbf(x, x, gamma) + np.eye(len(x)) / penalty
    for_y, for_ones = np.linalg.solve(system, np.column_stack([y, np.ones(len(x))])).T
    intercept = for_y.sum() / for_ones.sum()
    return KernelMachine(x, gamma, for_y - intercept * for_ones, float(intercept))


def select_by_entropy(x: Floats, size: int, gamma: float, swaps: int, seed: int = 0) -> Floats:
    """Support vectors that span the data: a random one is swapped in whenever it raises the quadratic Rényi entropy."""
    random = np.random.default_rng(seed)
    order = random.permutation(len(x))
    chosen, others = x[order[:size]], x[order[size : size + swaps]]
    closeness = rbf(chosen, chosen, gamma)
    for candidate, place in zip(others, random.integers(len(chosen), size=len(others)), strict=True):
        row = np.exp(-gamma * ((chosen - candidate) ** 2).sum(axis=1))
        row[place] = 1
        if row.sum() < closeness[place].sum():
            chosen[place], closeness[place], closeness[:, place] = candidate, row, row
    return np.asarray(chosen)


class Nystrom:
    """The Nyström approximation: a finite set of features in which the kernel fit is a linear one."""

    def __init__(self, support: Floats, gamma: float) -> None:
        values, vectors = np.linalg.eigh(rbf(support, support, gamma))
        kept = values > 1e-6
        self._support = support
        self._gamma = gamma
        self._basis = vectors[:, kept] / np.sqrt(values[kept])

    def __call__(self, x: Floats) -> Floats:
        """The features of each row. The last one is constant."""
        mapped = np.full((len(x), self._basis.shape[1] + 1), CONSTANT_FEATURE)
        for rows in _pieces(len(x)):
            mapped[rows, :-1] = rbf(x[rows], self._support, self._gamma) @ self._basis
        return mapped

    def machine(self, coefficients: Floats) -> KernelMachine:
        """The kernel machine that equals a linear model with these coefficients."""
        return KernelMachine(
            self._support, self._gamma, self._basis @ coefficients[:-1], CONSTANT_FEATURE * float(coefficients[-1])
        )


def ridge(x: Floats, y: Floats, weight: Floats, penalty: float) -> Floats:
    """The coefficients of a weighted ridge regression of `y` on `x`."""
    gram, moment = _normal_equations(x, y, weight)
    return np.linalg.solve(gram + penalty * np.eye(len(gram)), moment)


def ridge_by_folds(
    x: Floats, y: Floats, weight: Floats, fold: Ints, penalty: float
) -> tuple[Floats, dict[int, Floats]]:
    """The ridge coefficients from all rows, and for each fold those from the other folds."""
    parts = {int(n): _normal_equations(x[fold == n], y[fold == n], weight[fold == n]) for n in np.unique(fold)}
    gram = penalty * np.eye(x.shape[1]) + sum(part[0] for part in parts.values())
    moment = sum(part[1] for part in parts.values())
    return np.linalg.solve(gram, moment), {n: np.linalg.solve(gram - g, moment - m) for n, (g, m) in parts.items()}


def partly_centred(x: Floats, weight: Floats, group: Ints, share: float) -> Floats:
    """Each row less a `share` of its group's weighted mean. The rows of a group must stand together.

    Least squares on such rows allows for an error that a whole group has in common, as in a random-effects model.
    """
    _, firsts, place = np.unique(group, return_index=True, return_inverse=True)
    means = np.add.reduceat(x.T * weight, firsts, axis=-1) / np.add.reduceat(weight, firsts)
    return np.asarray(x - (share * means.T)[place])


def _normal_equations(x: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
    roots = (x[rows] * np.sqrt(weight[rows])[:, None] for rows in _pieces(len(x)))
    return sum((root.T @ root for root in roots), np.zeros((x.shape[1], x.shape[1]))), (weight * y) @ x


def _pieces(count: int) -> list[slice]:
    return [slice(first, first + ROWS_AT_ONCE) for first in range(0, count, ROWS_AT_ONCE)]
