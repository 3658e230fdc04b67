"""What the commands that fit share: their options, and their output."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from fracepi._files import PathLike
from fracepi.cli.choosing import assignments
from fracepi.cli.output import check_outputs, json_text, save
from fracepi.errors import InputError
from fracepi.report.figures import figure_bytes, figure_format

if TYPE_CHECKING:
    from fracepi.inference.backtest_result import Backtest
    from fracepi.inference.comparison import Comparison
    from fracepi.inference.forecast_result import Forecast
    from fracepi.inference.result import Fit

Observe = Annotated[
    list[str] | None,
    typer.Option(
        "--observe",
        metavar="NAME[=SERIES]",
        help="An observable or compartment, and the series that measures it. Repeatable.",
    ),
]
Free = Annotated[
    list[str] | None,
    typer.Option("--free", metavar="A,B", help="The parameters, initial values or order to fit."),
]
Likelihood = Annotated[
    str | None,
    typer.Option("--likelihood", metavar="KIND", help="negbin, poisson or normal (least squares)."),
]
Weekday = Annotated[
    bool | None, typer.Option("--weekday/--no-weekday", help="Fit a factor for each weekday.")
]
DayZero = Annotated[
    str | None,
    typer.Option(
        "--day-zero",
        metavar="DATE",
        help="The date or day number of t = 0. Default: one interval before the first observation.",
    ),
]
Bounds = Annotated[
    list[str] | None,
    typer.Option("--bounds", metavar="NAME=LOW:HIGH", help="Replace a parameter's bounds."),
]
Constraint = Annotated[
    list[str] | None,
    typer.Option("--constraint", metavar="INEQUALITY", help="Keep one such as 'a + b <= 1'."),
]
Starts = Annotated[
    int | None, typer.Option("--starts", help="The number of starting points. Default: 8 or more.")
]
Profile = Annotated[bool, typer.Option("--profile", help="Intervals from profile likelihoods.")]
Sample = Annotated[bool, typer.Option("--sample", help="Intervals from the posterior.")]
Steps = Annotated[
    int | None,
    typer.Option("--steps", help="Sample chains of this length. Default: until they converge."),
]


def parsed_bounds(texts: list[str] | None) -> dict[str, tuple[float | None, float | None]]:
    """From NAME=LOW:HIGH. An end that is left out is infinite."""
    bounds = {}
    for name, pair in (item for text in texts or () for item in assignments(text, "--bounds")):
        try:
            low, high = (float(end) if end.strip() else None for end in pair.split(":"))
        except ValueError:
            raise InputError(
                f"--bounds {name}={pair}: write NAME=LOW:HIGH, as in beta=0.1:2"
            ) from None
        bounds[name] = low, high
    return bounds


class Outputs(NamedTuple):
    out: Path | None
    plot: Path | None
    report: Path | None
    as_json: bool

    def check(self, inputs: list[PathLike]) -> None:
        check_outputs(self.out, self.plot, self.report, inputs=inputs)
        if self.plot:
            figure_format(self.plot)

    def give(self, result: Fit | Comparison | Forecast | Backtest) -> None:
        files: dict[PathLike, str | bytes] = {}
        if self.out:
            is_json = self.out.suffix.lower() == ".json"
            files[self.out] = json_text(result._record()) if is_json else result._csv()
        if self.plot:
            files[self.plot] = figure_bytes(result.plot(), figure_format(self.plot))
        if self.report:
            files[self.report] = result.report()
        text = json_text(result._record()) if self.as_json else str(result)
        save(files)
        print(text)
