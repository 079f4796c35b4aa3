"""Opening the catalogue: refuse what is newer or foreign, back up what is older, then migrate it."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from filelock import FileLock

from labcontrol.errors import InputError
from labcontrol.storage.files import replacing, sync

BUSY_S = 10.0
_IN_WHEEL = Path(__file__).parent / "migrations"
MIGRATIONS = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "alembic"


def open_database(path: Path) -> sa.Engine:
    # A migration's file name starts with its revision, so the usual case needs no slow import of Alembic.
    known = sorted(file.name.partition("_")[0] for file in (MIGRATIONS / "versions").glob("[0-9]*.py"))
    engine = _engine(path)
    if _revision(path, known) != known[-1]:
        with FileLock(path.with_suffix(".lock"), timeout=120):
            revision = _revision(path, known)  # another process may have been first
            if revision != known[-1]:
                if revision is not None:
                    stamp = datetime.now(UTC).strftime("%Y%m%d-%H%M%S")
                    copy_database(path, path.with_name(f"{path.stem}-{revision}-{stamp}.backup"))
                _migrate(engine, path)
    return engine


def copy_database(path: Path, target: Path) -> None:
    """A consistent copy, even while a run writes."""
    with replacing(target) as partial:
        with closing(sqlite3.connect(path, BUSY_S)) as source, closing(sqlite3.connect(partial)) as copy:
            source.backup(copy)
        sync(partial)


def _revision(path: Path, known: list[str]) -> str | None:
    if not path.exists():
        return None
    with closing(sqlite3.connect(path, BUSY_S)) as connection:
        tables = {
            name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        }
        if not tables:
            return None
        if "alembic_version" not in tables:
            raise InputError(f"{path} is not a labcontrol catalogue. It was left untouched.")
        (revision,) = connection.execute("SELECT max(version_num) FROM alembic_version").fetchone()
    if revision not in known:
        raise InputError(
            f"{path} was written by a newer labcontrol (schema {revision}; "
            f"this one knows up to {known[-1]}). "
            "It was left untouched. Upgrade labcontrol, or choose another data folder."
        )
    return revision


def _engine(path: Path) -> sa.Engine:
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path)),
        connect_args={"timeout": BUSY_S, "isolation_level": None},
        poolclass=sa.NullPool,
    )

    @sa.event.listens_for(engine, "connect")
    def _on_connect(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA foreign_keys = ON")

    @sa.event.listens_for(engine, "begin")
    def _on_begin(connection: sa.Connection) -> None:
        # Python's sqlite3 would leave table changes outside the transaction, and a killed migration
        # half done.
        connection.exec_driver_sql("BEGIN")

    return engine


def _migrate(engine: sa.Engine, path: Path) -> None:
    from alembic import command
    from alembic.config import Config

    with closing(sqlite3.connect(path, BUSY_S)) as plain:
        plain.execute("PRAGMA journal_mode = WAL")
    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
