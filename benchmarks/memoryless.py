"""Outbreaks from ordinary differential equations, each with one mechanism that SEIR lacks.

Each takes the contact rate and a generator, and gives the mean daily reports. SciPy solves them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

N, SIGMA, GAMMA, FIRST, REPORTED, DAYS, SIZE = 1e5, 1 / 4, 1 / 5, 20.0, 0.3, 150, 20


def daily(rates: Callable, start) -> np.ndarray:
    """The mean reports. `rates(t, y)` gives the slopes of y, then the rate of onsets."""
    days = np.arange(DAYS + 1.0)
    solved = solve_ivp(
        lambda t, y: np.hstack(rates(t, y[:-1])),
        (0, DAYS),
        np.hstack([*start, 0.0]),
        t_eval=days,
        rtol=1e-8,
        atol=1e-8,
        max_step=1.0,
    )
    return REPORTED * np.maximum(np.diff(solved.y[-1]), 0)


def seir(force: Callable, shares=(1.0,), first=None, waning=0.0) -> np.ndarray:
    """Groups with these shares of the people, under the force of infection `force(t, S, I)`."""
    sizes = N * np.array(shares)
    ill = FIRST * np.array(shares if first is None else first)

    def rates(t, y):
        s, e, i = y.reshape(3, -1)
        new, back = force(t, s, i) * s, waning * (sizes - s - e - i)
        return back - new, new - SIGMA * e, SIGMA * e - GAMMA * i, SIGMA * e.sum()

    return daily(rates, [sizes - ill, 0 * ill, ill])


def unequal_activity(beta, rng):
    """A fifth of people have 2.2 times the mean activity, and the rest 0.7."""
    activity = np.array([2.2, 0.7])
    return seir(lambda t, s, i: beta * activity * (activity @ i) / N, (0.2, 0.8))


def waning_immunity(beta, rng):
    return seir(lambda t, s, i: beta * i / N, waning=1 / 180)


def response_to_prevalence(beta, rng):
    return seir(lambda t, s, i: beta * i / N / (1 + i / 3000))


def weekly_random_contact(beta, rng):
    factors = np.exp(np.cumsum(np.r_[0, rng.normal(0, 0.08, DAYS // 7 + 1)]))
    return seir(lambda t, s, i: beta * factors[int(t // 7)] * i / N)


def three_stages(beta, rng):
    def rates(t, y):
        out = np.r_[beta * y[0] * y[4:].sum() / N, 3 * SIGMA * y[1:4], 3 * GAMMA * y[4:]]
        return np.r_[0, out[:-1]] - out, out[3]

    return daily(rates, [N - FIRST, 0, 0, 0, FIRST, 0, 0])


def two_towns(beta, rng):
    """The outbreak starts in the smaller, and 2% of contacts are with the other."""
    mixing, shares = np.array([[0.98, 0.02], [0.02, 0.98]]), np.array([0.4, 0.6])
    return seir(lambda t, s, i: beta * mixing @ (i / shares) / N, shares, first=(1.0, 0.0))


def seasonal_contact(beta, rng):
    phase = rng.uniform(0, 2 * np.pi)
    return seir(lambda t, s, i: beta * (1 + 0.25 * np.cos(2 * np.pi * t / 365 + phase)) * i / N)


def sublinear_incidence(beta, rng):
    return seir(lambda t, s, i: beta * 100 * (np.abs(i) / 100) ** 0.9 / N)


def one_more_state(force: Callable, slope: Callable, returning=0.0) -> np.ndarray:
    """With a quantity x, from 0. People come back to I at the rate `returning * x`."""

    def rates(t, y):
        s, e, i, x = y
        new = force(i, x) * s
        return -new, new - SIGMA * e, SIGMA * e - GAMMA * i + returning * x, slope(i, x), SIGMA * e

    return daily(rates, [N - FIRST, 0, FIRST, 0])


def fading_alarm(beta, rng):
    """Contact falls with the prevalence of the last fortnight or so."""
    return one_more_state(lambda i, x: beta * np.exp(-x / 8000) * i / N, lambda i, x: (i - x) / 14)


def reservoir(beta, rng):
    """Three tenths of transmission is through water, where the pathogen lasts 30 days."""
    return one_more_state(lambda i, x: beta * (0.7 * i + 0.3 * x) / N, lambda i, x: (i - x) / 30)


def relapse(beta, rng):
    """A fifth are infectious again after 25 days."""
    return one_more_state(lambda i, x: beta * i / N, lambda i, x: GAMMA * i / 5 - x / 25, 1 / 25)


def second_variant(beta, rng):
    """From day 30 comes a variant that spreads 1.5 times as well, and infects 30% of the immune."""

    def rates(t, y):
        s, r, e, i = y[0], y[1], y[2:4], y[4:]
        force = beta * np.array([1, 1.5]) * i / N
        again = 0.3 * force[1] * r
        new = force * s + [0, again + 0.2 * (t > 30)]
        slopes = -force.sum() * s, GAMMA * i[0] - again, new - SIGMA * e, SIGMA * e - GAMMA * i
        return *slopes, SIGMA * e.sum()

    return daily(rates, [N - FIRST, 0, 0, 0, FIRST, 0])


def limited_tests(beta, rng):
    means = seir(lambda t, s, i: beta * i / N)
    return means / (1 + means / 800)


def false_positives(beta, rng):
    return seir(lambda t, s, i: beta * i / N) + 4


def overloaded_care(beta, rng):
    """Recovery slows to as little as 0.6 of its rate when many are ill."""

    def rates(t, y):
        s, e, i = y
        new, out = beta * s * i / N, GAMMA * i * (0.6 + 0.4 / (1 + i / 2000))
        return -new, new - SIGMA * e, SIGMA * e - out, SIGMA * e

    return daily(rates, [N - FIRST, 0, FIRST])


def late_reports(beta, rng):
    """The delay is log-normal, with a median of 5 days and a long tail."""
    delays = np.diff(stats.lognorm(1.0, scale=5).cdf(np.arange(DAYS + 1)))
    return np.convolve(seir(lambda t, s, i: beta * i / N), delays)[:DAYS]


def silent_carriers(beta, rng):
    """A tenth stay a fifth as infectious for another 40 days."""
    return one_more_state(lambda i, x: beta * (i + x / 5) / N, lambda i, x: GAMMA * i / 10 - x / 40)


def fatigue(beta, rng):
    """People respond to prevalence, but less and less."""
    return seir(lambda t, s, i: beta * i / N / (1 + np.exp(-t / 60) * i / 1000))


def lockdown_and_release(beta, rng):
    """Contact falls by 45% between days 40 and 60, and half of that is back after 100 days."""
    start = rng.uniform(40, 60)
    cut = lambda t: 0.45 * (t > start) * 0.5 ** ((t - start) / 100)  # noqa: E731
    return seir(lambda t, s, i: beta * (1 - cut(t)) * i / N)


def chain_of_towns(beta, rng):
    """Five in a row, each with 3% of its contacts in either neighbour. It starts at one end."""
    mixing = 0.03 * (np.eye(5, k=1) + np.eye(5, k=-1))
    mixing += np.diag(1 - mixing.sum(axis=1))
    return seir(lambda t, s, i: beta * mixing @ i * 5 / N, [0.2] * 5, first=np.eye(5)[0])


def children_first(beta, rng):
    """A quarter of people have more contacts, mostly with each other."""
    mixing, shares = np.array([[1.2, 0.2], [0.067, 0.65]]), np.array([0.25, 0.75])
    return seir(lambda t, s, i: beta * mixing @ (i / shares) / N, shares)


def school_terms(beta, rng):
    """In two weeks of every eight, contact is 30% lower."""
    phase = rng.uniform(0, 56)
    return seir(lambda t, s, i: beta * (1 - 0.3 * ((t + phase) % 56 > 42)) * i / N)


def vaccination(beta, rng):
    """From day 20, 0.4% of the susceptible are protected each day."""

    def rates(t, y):
        s, e, i = y
        new = beta * s * i / N
        return -new - 0.004 * (t > 20) * s, new - SIGMA * e, SIGMA * e - GAMMA * i, SIGMA * e

    return daily(rates, [N - FIRST, 0, FIRST])


def overrun_tracing(beta, rng):
    """Tracing isolates cases until there are too many."""

    def rates(t, y):
        s, e, i = y
        new, out = beta * s * i / N, (GAMMA + 0.08 / (1 + i / 300)) * i
        return -new, new - SIGMA * e, SIGMA * e - out, SIGMA * e

    return daily(rates, [N - FIRST, 0, FIRST])


def fixed_partners(beta, rng):
    """Everyone has twelve, so the infectious use up those near them. The state follows edges."""
    partners, per_edge = 12, beta / 10

    def rates(t, y):
        safe, to_e, to_i, e = y
        new_edges = (partners - 1) * safe ** (partners - 2) * per_edge * to_i
        new = N * partners * safe ** (partners - 1) * per_edge * to_i
        edges = new_edges - SIGMA * to_e, SIGMA * to_e - (per_edge + GAMMA) * to_i
        return -per_edge * to_i, *edges, new - SIGMA * e, SIGMA * e

    return daily(rates, [1, 0, FIRST / N, 0])


def leaky_immunity(beta, rng):
    """The recovered are infected again at 0.15 of the rate."""

    def rates(t, y):
        s, e, i = y
        force = beta * i / N
        new = force * (s + 0.15 * (N - s - e - i))
        return -force * s, new - SIGMA * e, SIGMA * e - GAMMA * i, SIGMA * e

    return daily(rates, [N - FIRST, 0, FIRST])


def dormant_infections(beta, rng):
    """One infection in seven lies dormant for 30 days before the usual latent period."""

    def rates(t, y):
        s, x, e, i = y
        new = beta * s * i / N
        latent = 6 / 7 * new + x / 30 - SIGMA * e
        return -new, new / 7 - x / 30, latent, SIGMA * e - GAMMA * i, SIGMA * e

    return daily(rates, [N - FIRST, 0, 0, FIRST])


def mosquitoes(beta, rng):
    """They live for 10 days. x is the share of them that is infected."""
    return one_more_state(lambda i, x: 0.5 * beta * x, lambda i, x: 0.4 * (1 - x) * i / N - x / 10)


def growing_tests(beta, rng):
    """The share reported doubles over some weeks."""
    rise = 1 + np.tanh((np.arange(DAYS) - rng.uniform(20, 70)) / 20) / 3
    return rise * seir(lambda t, s, i: beta * i / N)


def turnover(beta, rng):
    """Each day 0.5% of people leave, and as many susceptibles arrive."""

    def rates(t, y):
        s, e, i = y
        new, leaving = beta * s * i / N, 0.005 * y
        return np.array(
            [0.005 * N - new, new - SIGMA * e, SIGMA * e - GAMMA * i]
        ) - leaving, SIGMA * e

    return daily(rates, [N - FIRST, 0, FIRST])


def lasting_caution(beta, rng):
    """Contact falls, by at most 40%, with the number who have been ill so far."""
    return one_more_state(
        lambda i, x: beta * (0.6 + 0.4 / (1 + x / 3000)) * i / N, lambda i, x: GAMMA * i
    )


# `compare` was developed on these,
KNOWN = (
    unequal_activity,
    waning_immunity,
    response_to_prevalence,
    weekly_random_contact,
    three_stages,
    two_towns,
    seasonal_contact,
    sublinear_incidence,
    fading_alarm,
    reservoir,
    relapse,
    second_variant,
    limited_tests,
    false_positives,
    overloaded_care,
    late_reports,
    silent_carriers,
    fatigue,
    lockdown_and_release,
    chain_of_towns,
    children_first,
)
# and these were written once it was fixed. If it changes, write others.
FRESH = (
    school_terms,
    vaccination,
    overrun_tracing,
    fixed_partners,
    leaky_immunity,
    dormant_infections,
    mosquitoes,
    growing_tests,
    turnover,
    lasting_caution,
)
