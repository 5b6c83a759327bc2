"""The best gain on a chain of standard microgrids within a bound on its risk, in NumPy and SciPy.

Usage: numpy_solve.py MICROGRIDS BOUND. It takes Gauss–Newton steps on the Lagrangian, and finds the multiplier by
Brent's method. It prints the cost, and the seconds of the search alone.
"""

import json
import sys
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

Array = NDArray[np.floating[Any]]
COUNT, BOUND = int(sys.argv[1]), float(sys.argv[2])
SWING, TURBINE, DROOP = 0.06 / 24, 1 / 0.3, 1.2e-3
OWN: list[list[float]] = [
    [-1 / 24, SWING, -SWING, 0],
    [-TURBINE / DROOP, -TURBINE, 0, 0],
    [0, 0, 0, 0],
    [16.66 + 1 / DROOP, 0, 1, 0],
]

EYE, STATES = np.eye(COUNT), 4 * COUNT
LINES = np.eye(COUNT, k=1) + np.eye(COUNT, k=-1)
RATES = np.kron(EYE, OWN) + 1090 * np.kron(np.diag(LINES.sum(axis=1)) - LINES, np.outer([0, 0, 1, 0], [1, 0, 0, 0]))
HELD = np.hstack([RATES, np.kron(EYE, [[0], [TURBINE], [0], [0]]), np.kron(EYE, [[-SWING], [0], [0], [0]])])
STEP = linalg.expm(0.1 * np.vstack([HELD, np.zeros((2 * COUNT, STATES + 2 * COUNT))]))
A, B, G = np.split(STEP[:STATES], [STATES, STATES + COUNT], axis=1)
Q, W = np.kron(EYE, np.diag([1e6, 0.1, 1, 1])), 100 * G @ G.T
RISK = 4 * Q @ W @ Q
# The tie flows sum to zero for ever.
T = linalg.null_space(np.kron(np.ones((1, COUNT)), [0, 0, 1, 0]))
ROWS, COLUMNS = np.nonzero(np.kron(EYE + LINES, np.ones((1, 4))))


def closed(k: Array) -> Array:
    return np.asarray(T.T @ (A - B @ k) @ T)


def covariance(k: Array) -> Array:
    return np.asarray(T @ linalg.solve_discrete_lyapunov(closed(k), T.T @ W @ T) @ T.T)


def figures(k: Array) -> Array:
    """The cost and the risk."""
    if max(abs(np.linalg.eigvals(closed(k)))) >= 1:
        return np.full(2, np.inf)
    moments = covariance(k)
    return np.array([np.trace((Q + k.T @ k) @ moments), np.trace(RISK @ moments)])


def lagrangian(k: Array, multiplier: float) -> float:
    cost, risk = figures(k)
    return float(cost + multiplier * risk if np.isfinite(cost) else cost)


def descend(k: Array, multiplier: float) -> Array:
    while True:
        value, moments = lagrangian(k, multiplier), covariance(k)
        p = T @ linalg.solve_discrete_lyapunov(closed(k).T, T.T @ (Q + multiplier * RISK + k.T @ k) @ T) @ T.T
        curvature = EYE + B.T @ p @ B
        gradient = (2 * (curvature @ k - B.T @ p @ A) @ moments)[ROWS, COLUMNS]
        matrix = 2 * curvature[np.ix_(ROWS, ROWS)] * moments[np.ix_(COLUMNS, COLUMNS)]
        units, step = np.sqrt(np.diag(matrix)), np.zeros_like(k)
        scaled = matrix / units / units[:, None] + 1e-10 * np.eye(len(ROWS))
        step[ROWS, COLUMNS] = np.linalg.solve(scaled, gradient / units) / units
        slope, length = gradient @ step[ROWS, COLUMNS], 1.0
        if slope < 1e-12 * value:
            return k
        while length > 1e-9 and lagrangian(k - length * step, multiplier) >= value - 1e-4 * length * slope:
            length /= 2
        k = k - length * step


def main() -> None:
    start, k = perf_counter(), np.kron(EYE, [[0, 0, 0, 0.2]])

    def excess(multiplier: float) -> float:
        nonlocal k
        k = descend(k, multiplier)
        return float(figures(k)[1] - BOUND)

    if excess(0.0) > 0:
        high = float(np.divide(*figures(k)))
        while excess(high) > 0:
            high *= 2
        excess(optimize.brentq(excess, 0, high, rtol=1e-9))
    print(json.dumps({"cost": figures(k)[0], "seconds": perf_counter() - start}))


if __name__ == "__main__":
    main()
