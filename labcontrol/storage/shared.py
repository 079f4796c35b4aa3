"""A PostgreSQL catalogue that several benches share. A data folder names it in `catalogue.url`."""

import json
import re
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from labcontrol.core.errors import InputError
from labcontrol.storage.files import replacing

POINTER = "catalogue.url"
CONNECT_S = 5
MIGRATION_LOCK = 0x6C616263  # any number that other programs are unlikely to lock
NOT_FINITE = re.compile(r'("(?:[^"\\]|\\.)*")|(-?)Infinity|NaN')


def shared_url(folder: Path) -> sa.URL | None:
    try:
        return parse_url((folder / POINTER).read_text(encoding="utf-8-sig", errors="replace"))
    except FileNotFoundError:
        return None


def parse_url(text: str) -> sa.URL:
    try:
        url = sa.make_url(text.strip())
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres") or not url.database:
        raise InputError("A shared catalogue's URL looks like postgresql://user@host/database.")
    return url.set(drivername="postgresql")


def shown(url: sa.URL) -> str:
    return url.difference_update_query(["password"]).render_as_string(hide_password=True)


def point_at(folder: Path, url: sa.URL) -> None:
    with replacing(folder / POINTER) as partial:
        partial.touch(0o600)  # it may hold a password
        partial.write_text(url.render_as_string(hide_password=False) + "\n", encoding="utf-8")


def shared_engine(url: sa.URL) -> sa.Engine:
    try:
        return sa.create_engine(
            url.set(drivername="postgresql+psycopg"),
            # A server that vanishes must not hold a run's end for the system's quarter of an hour.
            connect_args={"connect_timeout": CONNECT_S, "tcp_user_timeout": 4000 * CONNECT_S},
            poolclass=sa.NullPool,
            json_serializer=_strict_json,
        )
    except ImportError as error:
        raise InputError('A shared catalogue needs psycopg: pip install "psycopg[binary]"') from error


def _strict_json(value: Any) -> str:
    """PostgreSQL takes no Infinity or NaN. 1e999 reads back as infinity, and nothing stands for NaN."""

    def respell(match: re.Match) -> str:
        return match[1] or ("null" if match[2] is None else f"{match[2]}1e999")

    return NOT_FINITE.sub(respell, json.dumps(value))
