"""Simulated samples and instruments. They march in time and share no model with any analysis."""

from functools import partial

from drivers.released import former_attribute

__getattr__ = partial(former_attribute, __name__)
