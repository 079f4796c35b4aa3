"""Notices with a code and a severity, and each diagnostic's label, unit and verdict.

Earlier rows keep NULL in these columns. Their warnings then read as notices without a code of their own.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("runs", sa.Column("notices", sa.JSON))
    op.add_column("analyses", sa.Column("notices", sa.JSON))
    op.add_column("analyses", sa.Column("diagnostic_details", sa.JSON))
