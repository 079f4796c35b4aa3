"""The run browser: read-only pages, served to this computer or to a group."""
