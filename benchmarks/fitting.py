"""How long a fit takes, after a first one has loaded the libraries."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable

import fracepi as fe
from benchmarks.coverage import SEIR, outbreak
from benchmarks.measuring import SHARED

CASES = SHARED / "data/time_series_covid19_confirmed_global.csv"


def timed(label: str, target: float, work: Callable[[], fe.Fit]) -> fe.Fit:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{label}: {wall:.2f} s, {cpu:.2f} s of CPU (target: under {target:g} s)")
    return result


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=fe.FracepiWarning):
        data, free = outbreak(1, 0.8, days=150), "beta,gamma,rho,I0,order"
        fe.fit(SEIR, data, starts=1)
        label = "Fractional SEIR, 5 free parameters, 150 days, 16 starts"
        timed(label, 3, lambda: fe.fit(SEIR, data, fe.Caputo(0.9), free=free, starts=16))

        if not CASES.exists():
            print(f"South Africa: not measured, since ../shared/data/{CASES.name} is absent")
            return
        cases = fe.read_data(CASES, region="South Africa", start="2021-03-22", end="2021-09-30")
        label = "omicron-hospital, South Africa, 11 free parameters, 193 days"
        fit = timed(label, 30, lambda: fe.fit("omicron-hospital", cases, fe.Classical()))
        print(f"  RMSE {fit.rmse:,.0f} (target: at most 2,950)")
        print(f"  kappa + phi = {fit.estimates['kappa'] + fit.estimates['phi']:.4f} (at most 1)")
        print(f"  not identifiable: {', '.join(fit.unidentified)}")


if __name__ == "__main__":
    main()
