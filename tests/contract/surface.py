"""The public surface as it is now. Run this file to add what is new to `surface.json`."""

import dataclasses
import inspect
import json
import warnings
from collections.abc import Mapping
from pathlib import Path

import typer

import fracepi as fe
from fracepi.cli.app import app

PINNED = Path(__file__).with_name("surface.json")


def parameters_of(function):
    """By name: its position, or "keyword"; then its default, if it has one."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return {
        p.name: ("keyword" if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else str(position))
        + ("" if p.default is p.empty else f" = {p.default!r}")
        for position, p in enumerate(parameters)
    }


def members_of(kind):
    fields = [field.name for field in dataclasses.fields(kind)]
    return {
        name: parameters_of(member) if inspect.isfunction(member) else {}
        for name in sorted({*dir(kind), *fields})
        if not name.startswith("_")
        for member in [getattr(kind, name, None)]
    }


def records_in(value, path, found):
    """The members of the records that a result holds, by the path that leads to them."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            records_in(item, f"{path}[]", found)
    elif dataclasses.is_dataclass(value) and type(value).__name__ not in fe.__all__:
        found[path] = members_of(type(value))
        parts_of(value, path, found)


def parts_of(result, path, found):
    for name in members_of(type(result)):
        records_in(getattr(result, name), f"{path}.{name}", found)


def nested_records():
    found = {}
    with warnings.catch_warnings(action="ignore"):
        run = fe.simulate("sir", until=30)
        data = fe.read_data({"t": run.t[1:], "new_cases": run["cases"][1:].round()})
        analysis = fe.analyse("two-strain")
        comparison = fe.compare("sir", data, "caputo", free="beta", starts=1, hold_out=0)
        for result in (run, analysis, comparison, fe.reproduce("two-strain")):
            parts_of(result, type(result).__name__, found)
        records_in(analysis.bifurcation("beta1", [0.01, 0.02]), "Analysis.bifurcation()", found)
        records_in(data["new_cases"], "Data[]", found)
    return found


def python_surface():
    surface = {}
    for name in fe.__all__:
        value = getattr(fe, name)
        if inspect.isfunction(value):
            surface[name] = parameters_of(value)
        elif dataclasses.is_dataclass(value):
            surface[name] = members_of(value)
            if value.__module__ == "fracepi.operators":
                surface[name]["__init__"] = parameters_of(value.__init__)
        else:
            bases = getattr(value, "__mro__", ())
            surface[name] = {base.__name__: {} for base in bases[1:]}
    return surface


def command_surface():
    return {
        name: {
            spelling: "required" if option.required else f"= {option.default!r}"
            for option in command.params
            for spelling in (
                (*option.opts, *option.secondary_opts)
                if option.param_type_name == "option"
                else [option.metavar]
            )
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def surface():
    return {
        "python": python_surface(),
        "records": nested_records(),
        "commands": command_surface(),
        "library": {name: {s: {} for s in fe.load(name).scenarios} for name in fe.models()},
    }


def breaks(pinned, current, path=""):
    """What a program written against `pinned` would miss in `current`."""
    if not isinstance(pinned, dict) or not isinstance(current, dict):
        return [] if pinned == current else [f"{path} was {pinned} and is {current}"]
    found = [f"{path}/{key} is gone" for key in pinned if key not in current]
    for key, value in current.items():
        if key in pinned:
            found += breaks(pinned[key], value, f"{path}/{key}")
        elif isinstance(value, str) and "=" not in value:
            found.append(f"{path}/{key} is new and required")
    return found


if __name__ == "__main__":
    now = surface()
    if PINNED.exists() and (lost := breaks(json.loads(PINNED.read_text()), now)):
        raise SystemExit("\n".join(lost))
    PINNED.write_text(json.dumps(now, indent=1, sort_keys=True) + "\n")
