"""How often `compare` claims memory for outbreaks that have none, and finds it where they do.

Each outbreak is among 100,000 people, with mean latent and infectious periods of 4 and 5 days and
contact drawn at random. For 150 days 30% of onsets are reported, with negative binomial noise
of size 20. The memoryless ones are in `memoryless`. The fitted model is SEIR, and its contact,
first cases and reported share are estimated.
"""

from __future__ import annotations

import time
import tomllib
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy import optimize, stats

import fracepi as fe
from benchmarks.coverage import SEIR
from benchmarks.memoryless import DAYS, FIRST, FRESH, KNOWN, REPORTED, SIZE

SLOW, FAST = (0.4, 0.6), (0.5, 0.9)  # Under Caputo 0.8 the slowest have not peaked by the end.
FIRST_SEED = 1000  # Lower ones were used in development.


def caputo(order: float) -> Callable:
    def means(beta, rng):
        values = {"beta": beta, "rho": REPORTED, "I0": FIRST}
        return fe.simulate(SEIR, fe.Caputo(order), until=DAYS, values=values)["cases"][1:]

    means.__name__ = f"caputo_{order}"
    return means


def outbreak(truth: Callable, seed: int, contact: tuple[float, float] = SLOW) -> fe.Data:
    rng = np.random.default_rng([seed, *truth.__name__.encode()])
    means = truth(rng.uniform(*contact), rng)
    table = {
        "t": np.arange(1, DAYS + 1),
        "cases": rng.negative_binomial(SIZE, SIZE / (SIZE + means)),
    }
    return fe.read_data(table, cumulative=False).as_reported()


def claims(truth: Callable, count: int, contact: tuple[float, float] = SLOW) -> int:
    """Print a row, and give the number of outbreaks for which memory is supported."""
    each = (outbreak(truth, seed, contact) for seed in range(FIRST_SEED, FIRST_SEED + count))
    found = [fe.compare(SEIR, data, hold_out=0, workers=1) for data in each]
    supported = sum(one.memory_supported for one in found)
    tied = sum("but the data cannot tell" in one.verdict for one in found)
    unfit = sum("None of these" in one.verdict for one in found)
    best, times = Counter(one.best for one in found).most_common(1)[0]
    label = f"{truth.__name__}, contact {contact[0]} to {contact[1]}"
    print(f"{label:44}{supported:3} of {count}{tied:6}{unfit:11}   {best} ({times})", flush=True)
    return supported


def best_possible_power(contact: tuple[float, float]) -> float:
    """At Caputo 0.8, of any test that errs in 10% of the most similar memoryless outbreaks.

    Those come from waning immunity and a response to prevalence. By Neyman and Pearson's lemma, no
    test beats the likelihood ratio. Its logarithm is about normal, with mean D and variance 2D,
    where D is the Kullback-Leibler divergence.
    """
    rivals = [tomllib.loads(SEIR.text) for _ in range(2)]
    rivals[0]["flows"]["infection"]["rate"] += "/(1 + strength*I/1e4)"
    rivals[1]["flows"]["waning"] = {"from": "R", "to": "S", "rate": "strength*R/100"}
    models = [fe.Model(**x | {"parameters": x["parameters"] | {"strength": 0}}) for x in rivals]

    def divergence(logs: np.ndarray, model: fe.Model, means: np.ndarray) -> float:
        values = dict(zip(("beta", "rho", "I0", "strength"), np.exp(logs), strict=True))
        other = fe.simulate(model, until=DAYS, values=values)["cases"][1:]
        spread = (means + SIZE) * np.log((means + SIZE) / (other + SIZE))
        return float(np.sum(means * np.log(means / other) - spread))

    powers, bounds = [], [(-3, 1), (-3, 0), (0, 6), (-4, 3)]
    for beta in np.linspace(*contact, 21)[1::2]:
        means, start = caputo(0.8)(beta, None), np.log([0.7 * beta, 0.6, 12, 1.5])
        least = min(
            optimize.minimize(divergence, start, (model, means), "Nelder-Mead", bounds=bounds).fun
            for model in models
        )
        powers.append(stats.norm.cdf(np.sqrt(2 * least) - stats.norm.ppf(0.9)))
    return float(np.mean(powers))


def main() -> None:
    warnings.simplefilter("ignore", fe.FracepiWarning)
    data, start = outbreak(caputo(0.8), 0, FAST), time.process_time()
    fe.compare(SEIR, data, workers=1)
    print(f"The first comparison, with default options: {time.process_time() - start:.1f} s of CPU")
    print(f"{'':44}   memory  tied  none fits   commonest best")
    for contact in (FAST, SLOW):
        for label, truths, each in (("fresh", FRESH, 10), ("known", KNOWN, 4)):
            false = sum(claims(truth, each, contact) for truth in truths)
            print(f"False claims, {label}: {false} of {each * len(truths)}   (target: at most 10%)")
        claims(caputo(0.9), 40, contact)
        claims(caputo(0.8), 100, contact)
        print(f"(target: at least 80%; the best possible is {best_possible_power(contact):.0%})")


if __name__ == "__main__":
    main()
