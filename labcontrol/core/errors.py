"""Errors whose message is meant for the operator: what happened, and what to do."""


class InputError(ValueError):
    """A setting, file or data folder cannot be used. Nothing was energised and nothing was lost."""


class WrongKindError(InputError):
    """The method cannot analyse data of this kind with any settings, such as a spectrum for flash."""


class MeasurementError(Exception):
    """The run cannot go on, for a reason in the sample, its wiring or the disk."""


class NoResultError(Exception):
    """The data support no number."""
