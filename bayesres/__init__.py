"""Bayesian loss reserving: reserve distributions and risk margins from triangles and claims."""

from bayesres.lazy import exports_of_stub

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = exports_of_stub(__name__, __file__)
