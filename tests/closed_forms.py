"""Exact solutions, written without the package."""

import math

import numpy as np
from pymittagleffler import mittag_leffler

import fracepi as fe

OPERATORS = {"caputo": fe.Caputo, "cf": fe.CaputoFabrizio, "ab": fe.AtanganaBaleanu}


def coefficients(kind, order, normalisation=None):
    """a, b and beta in y = y0 + a g + b I^beta g."""
    if kind == "caputo":
        return 0.0, 1.0, order
    scale = normalisation or (1 if kind == "cf" else 1 - order + order / math.gamma(order))
    return (1 - order) / scale, order / scale, 1.0 if kind == "cf" else order


def relaxation(kind, order, k, t, start=None, normalisation=None):
    """D y = -k y with y(0) = 1. At t = 0 it gives y(0+). `k` may be complex."""
    a, b, beta = coefficients(kind, order, normalisation)
    z = -k * b * np.asarray(t, dtype=float) ** beta / (1 + a * k)
    y = np.exp(z) if beta == 1 else mittag_leffler(z.astype(complex), beta, 1.0)
    y = y if isinstance(k, complex) else y.real
    jumps = (start or ("continuous" if kind == "cf" else "jump")) == "jump"
    return y / (1 + a * k) if jumps else y


def step_response(kind, order, k, t, at):
    """What a unit forcing from time `at` on adds to the solution of D y = -k y."""
    t = np.asarray(t, dtype=float)
    since = np.maximum(t - at, 0)
    return np.where(t >= at, (1 - relaxation(kind, order, k, since, "jump")) / k, 0.0)


def tolerances_used(found, exact, rtol, atol):
    """The largest error, as a multiple of the tolerance."""
    return np.max(np.abs(found - exact) / (atol + rtol * np.abs(exact)))
