"""The data folder: a SQLite catalogue, raw streams and result files. See docs/storage.md."""
