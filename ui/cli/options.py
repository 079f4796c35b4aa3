"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from labcontrol.formats.recipes import parse_assignments, read_recipe

MethodName = Annotated[str, Argument(metavar="METHOD", help="See `labcontrol methods`.")]
RunId = Annotated[str, Argument(metavar="ID", help="See `labcontrol runs list`.")]
Data = Annotated[Path | None, Option("--data", metavar="DIR", help="The data folder; by default the user's.")]
Recipe = Annotated[Path | None, Option("--recipe", metavar="FILE.toml", help="Settings from a file.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting; wins over the recipe.")
]
Name = Annotated[str, Option("--name", help="The sample's name.")]
Notes = Annotated[str, Option("--notes", help="Stored with the run.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Out = Annotated[Path | None, Option("--out", metavar="FILE.npz", help="Write the result's arrays.")]
Sim = Annotated[list[str] | None, Option("--sim", metavar="KEY=VALUE", help="Change the simulation.")]
Seed = Annotated[int | None, Option("--seed", help="Makes a simulation repeatable.")]
UnusedData = Annotated[Path | None, Option("--data", hidden=True)]  # so that every command takes it


def settings_from(recipe: Path | None, assignments: list[str] | None) -> dict[str, Any]:
    return (read_recipe(recipe) if recipe else {}) | parse_assignments(assignments or [])
