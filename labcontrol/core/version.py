"""The version that is stored with every run and result."""

from importlib.metadata import version

VERSION = version("labcontrol")
