"""The ways in which an instrument fails."""


class DeviceError(Exception):
    """An instrument refused a command, failed or fell silent. The message names it."""


class OverrunError(DeviceError):
    """Samples were overwritten before they were read, so the record has a hole in it."""
