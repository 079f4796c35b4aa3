"""A folder for each method. None imports another; see docs/architecture.md."""

from functools import partial

from drivers.released import former_attribute

__getattr__ = partial(former_attribute, __name__)
