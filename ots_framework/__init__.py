"""DC optimal transmission switching: which lines to open, what that saves, and how sure it is.

>>> import ots_framework as ots
>>> ots.solve(ots.read_grid("paper7")).open_branches
(7,)
"""

import logging

import lazy_loader

__version__ = "0.4.0"

logging.getLogger(__name__).addHandler(logging.NullHandler())

# Names load on first use, so that `ots --help` is instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
