"""Tags, deletion that can be undone, and where a run's files are when benches share a catalogue."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for name in ("deleted_at", "host", "folder"):
        op.add_column("runs", sa.Column(name, sa.Text))
    op.create_table(
        "tags",
        sa.Column("run_id", sa.Text, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("tag", sa.Text, primary_key=True, index=True),
    )
