import csv
from pathlib import Path

import pytest

import fracepi as fe

BLOW_UP = '[parameters]\nk = 1\n[compartments]\nX = 1\n[equations]\nX = "k*X^2"\n'


def columns(path):
    header, *rows = csv.reader(Path(path).read_text(encoding="utf-8").splitlines())
    return {name: [float(row[at]) for row in rows] for at, name in enumerate(header)}


def test_the_csv_holds_the_run_at_full_precision(cli):
    options = "--order 0.8 --set beta=0.6 --set gamma=1/4 --change 5:beta=0.1 --every 0.5"
    outcome = cli("simulate", "sir", *options.split(), "--until", 9, "--out", "x.csv")
    model = fe.load("sir").with_changes([{"at": 5, "beta": 0.1}])
    run = fe.simulate(
        model, fe.Caputo(0.8), until=9, every=0.5, values={"beta": 0.6, "gamma": 0.25}
    )
    assert outcome.code == 0
    assert "Caputo, order 0.8" in outcome.out
    assert columns("x.csv") == {name: run[name].tolist() for name in ("t", "S", "I", "R", "cases")}


def test_json_is_alone_on_stdout_and_warnings_go_to_stderr(cli):
    outcome = cli("simulate", "omicron-hospital", "--json", "--until", 100)
    record = outcome.json
    assert record["series"]["H"][-1] == pytest.approx(564519.236, rel=1e-6)
    assert (record["format"], record["version"]) == (1, fe.__version__)
    assert record["model"]["text"] == fe.load("omicron-hospital").text
    assert outcome.err.startswith("warning: the initial jump is large")


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"PNG"), ("PDF", b"%PDF"), ("svg", b"<svg")])
def test_plots(cli, suffix, mark):
    assert cli("simulate", "sir", "--plot", f"x.{suffix}", "--show", "I").code == 0
    assert mark in Path(f"x.{suffix}").read_bytes()[:300]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sirr", "did you mean `sir`"),
        ("sir --order 1.2", "at most 1"),
        ("sir --operator caputto", "did you mean `caputo`"),
        ("sir --set beta", "write NAME=VALUE"),
        ("sir --set gama=1", "did you mean `gamma`"),
        ("sir --change beta=1", "write TIME:NAME=VALUE"),
        ("sir --until nan", "finite"),
        ("sir --rtol 1e-20", "rtol must be between"),
        ("sir --plot x.bmp", ".png, .pdf or .svg"),
        ("sir --plot nowhere/x.png", "create the folder nowhere"),
        ("sir --show J", "unknown series `J`"),
        ("sir --report x.xlsx", "cannot write a .xlsx file"),
        ("sir --order 0.4 --fractal 0.5", "origin"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_the_output(cli, arguments, message):
    Path("kept.csv").write_text("mine")
    outcome = cli("simulate", *arguments.split(), "--out", "kept.csv")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert len(outcome.err.splitlines()) == 1
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"kept.csv": "mine"}


def test_a_numerical_failure_exits_with_1_and_gives_no_numbers(cli):
    Path("m.toml").write_text(BLOW_UP)
    outcome = cli("simulate", "m.toml", "--out", "x.csv", "--json")
    assert (outcome.code, outcome.out) == (1, "")
    assert "X grows without bound at t = 1 " in outcome.err
    assert not Path("x.csv").exists()


def test_the_model_file_cannot_be_overwritten(cli):
    Path("m.toml").write_text(BLOW_UP)
    assert cli("simulate", "m.toml", "--until", 0.5, "--out", "./m.toml").code == 2
    assert Path("m.toml").read_text() == BLOW_UP


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sir --operator ab", "give --order"),
        ("omicron-hospital --scenario piecewise --operator caputo", "replaces all the pieces"),
    ],
)
def test_options_that_do_less_or_more_than_they_seem_to(cli, arguments, message):
    outcome = cli("simulate", *arguments.split(), "--until", 5)
    assert outcome.code == 0
    assert message in outcome.err


@pytest.mark.parametrize(
    "arguments", ["simulate", "sweep --vary k=1,2", "sensitivity --output final:X --samples 64"]
)
def test_a_report_holds_the_figure_and_the_model_as_text(cli, arguments):
    Path("m.toml").write_text('name = "<script>"\n' + BLOW_UP.replace("k*", "-k*"))
    command, *options = arguments.split()
    outcome = cli(command, "m.toml", *options, "--set", "X=2", "--report", "r.html")
    assert outcome.code == 0, outcome.err
    page = Path("r.html").read_text(encoding="utf-8")
    assert "data:image/" in page
    assert "-k*X^2" in page
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
