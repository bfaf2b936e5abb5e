"""The probability that each of several independent normal variables is the largest (the paper's q).

q_i is the integral of pdf_i(x) times the others' cdf_j(x). Widths can differ by many orders of
magnitude, so the integral is taken over Gauss-Legendre panels that are sized by the narrowest arm
that reaches each. The product of all the cdfs is taken once a node, so the cost is nodes x arms.
"""

import math

import numpy as np
from numpy.polynomial import hermite_e, legendre
from numpy.typing import ArrayLike

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.compiled import compiled

REACH = 8.0  # Standard deviations. Less than 1e-15 of a normal lies beyond.
NEGLIGIBLE = 1e-15
STEPS = 32  # Rows of the table to a standard deviation.
NODES, WEIGHTS = legendre.leggauss(12)


def _taylor_table() -> Floats:
    """Expand the normal cdf around points 1 / STEPS apart: several times faster than erfc and exp."""
    z = np.arange(-REACH * STEPS, REACH * STEPS + 1) / STEPS
    cdf = [math.erfc(-point / math.sqrt(2)) / 2 for point in z]
    pdf = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return np.column_stack([cdf, hermite_e.hermevander(-z, 5) * pdf[:, None] / np.cumprod(np.arange(1, 7))])


TABLE = _taylor_table()


@compiled
def _normal(z: float) -> tuple[float, float]:
    """Give the standard normal cdf and pdf."""
    z = min(max(z, -REACH), REACH)
    row = np.uint32((z + REACH) * STEPS + 0.5)
    d, cdf, pdf = z + REACH - row / STEPS, TABLE[row, 6], 0.0
    for power in range(5, -1, -1):  # Horner's rule, for the series and its derivative.
        cdf, pdf = cdf * d + TABLE[row, power], pdf * d + cdf
    return cdf, pdf


@compiled
def among(means: Floats, stds: Floats, alive: Bools) -> Floats:
    """Compute the win probabilities of the arms that are alive, and give the others 0. No checks."""
    win, arms = np.zeros(len(means)), np.empty(len(means), np.int64)
    centre, sharpness, hazard = np.zeros(len(means)), np.zeros(len(means)), np.zeros(len(means))
    count, origin, left = 0, -np.inf, -np.inf
    for arm in range(len(means)):
        if alive[arm]:
            arms[count], sharpness[count] = arm, 1 / max(stds[arm], 1e-150)
            origin = max(origin, means[arm] - REACH * stds[arm])
            count += 1
    if count == 2:
        z = (means[arms[0]] - means[arms[1]]) / math.hypot(1 / sharpness[0], 1 / sharpness[1]) / math.sqrt(2)
        win[arms[0]], win[arms[1]] = math.erfc(-z) / 2, math.erfc(z) / 2
        return win
    for i in range(count):  # Measure from where the integral starts, so that a narrow arm keeps its digits.
        centre[i] = means[arms[i]] - origin
        left = max(left, centre[i] - REACH / sharpness[i])

    while True:
        count = _keep_reaching(left, count, arms, centre, sharpness)
        if count == 0:
            break
        half = _half_panel(count, sharpness)
        for node in range(len(NODES) - 1, -1, -1):
            x, all_below = left + half * (1 + NODES[node]), 1.0
            for i in range(count):
                cdf, pdf = _normal((x - centre[i]) * sharpness[i])
                hazard[i] = pdf / cdf * sharpness[i]
                all_below *= cdf
                if all_below < NEGLIGIBLE:
                    break
            if all_below < NEGLIGIBLE:  # And so it is at the panel's lower nodes.
                break
            for i in range(count):
                win[arms[i]] += WEIGHTS[node] * half * all_below * hazard[i]
        left += max(2 * half, abs(left) * 1e-15)
    total = win.sum()
    for arm in range(len(win)):
        win[arm] /= total
    return win


@compiled
def _keep_reaching(left: float, count: int, arms: Ints, centre: Floats, sharpness: Floats) -> int:
    """Move the arms that reach past `left` to the front, and count them."""
    kept = 0
    for i in range(count):
        if (left - centre[i]) * sharpness[i] < REACH:
            arms[kept], centre[kept], sharpness[kept] = arms[i], centre[i], sharpness[i]
            kept += 1
    return kept


@compiled
def _half_panel(count: int, sharpness: Floats) -> float:
    """Size a panel by the narrowest arm. The largest of n such arms is narrower still, as 1 / sqrt(ln n)."""
    sharpest = crowd = 0.0
    for i in range(count):
        sharpest = max(sharpest, sharpness[i])
    for i in range(count):
        crowd += (sharpness[i] / sharpest) ** 8
    return 1.7 / sharpest / math.sqrt(1 + 1.5 * math.log(crowd))


def win_probabilities(means: ArrayLike, stds: ArrayLike) -> Floats:
    """Give each arm's probability of being the largest, where arm i is Normal(means[i], stds[i]).

    A standard deviation of 0 stands for a known mean.
    """
    centres, widths = np.array(means, dtype=float), np.array(stds, dtype=float)
    if centres.ndim != 1 or not centres.size or centres.shape != widths.shape:
        raise ValueError(f"means and stds need one number per arm; got shapes {centres.shape}, {widths.shape}")
    if not ((np.abs(centres) <= 1e150).all() and ((widths >= 0) & (widths <= 1e150)).all()):
        raise ValueError("means and stds must be finite (at most 1e150), and no std can be negative")
    return among(centres, widths, np.ones(len(centres), bool))
