"""The commands that open a data folder to others: the run browser, backups, and a shared catalogue."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import labcontrol
from labcontrol import InputError
from ui.cli.options import Data
from ui.cli.output import console, say


def serve(
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any that is free.")] = 8050,
    listen: Annotated[str, Option(metavar="ADDRESS", help="Any but loopback needs a token.")] = "127.0.0.1",
    token: Annotated[str | None, Option(envvar="LABCONTROL_TOKEN", help="What visitors must show.")] = None,
    data: Data = None,
) -> None:
    """Browse, compare and download runs, and watch the current one, in a browser. Changes nothing."""
    from ui.web.server import serve

    def announce(address: str) -> None:
        print(f"The runs are at {address}{'?token=…' * bool(token)}", flush=True)

    serve(labcontrol.open_store(data), listen, port, token, announce)


def backup(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Empty, or the last backup of these data.")],
    data: Data = None,
) -> None:
    """Copy the data folder consistently, also during a run. The copy is a data folder itself."""
    from labcontrol.storage.transfer import back_up

    with console(stderr=True).status("Copying"):
        lacking = back_up(labcontrol.open_store(data), folder)
    say(f"Backed up to {folder}.")
    if lacking:
        say(
            f"Warning: the raw data of these runs lie outside the data folder: {', '.join(lacking[:20])}",
            "yellow",
        )


def catalogue(
    url: Annotated[str | None, Argument(metavar="[URL]", help="postgresql://user@host/database")] = None,
    local: Annotated[bool, Option("--local", help="Go back to the folder's own SQLite file.")] = False,
    data: Data = None,
) -> None:
    """Show where the data folder's catalogue is, or move its runs to one that benches share."""
    from labcontrol.storage.transfer import use_catalogue

    if url and local:
        raise InputError("Give a URL or --local, not both.")
    if url or local:
        say(f"Moved {use_catalogue(labcontrol.open_store(data), url)} runs.")
    say(f"The catalogue is {labcontrol.open_store(data).catalogue}")
