"""The model factories."""

from bayesres.lazy import lazy_exports
from bayesres.models.base import Model as Model
from bayesres.models.blocks import Block as Block
from bayesres.models.blocks import Likelihood as Likelihood
from bayesres.models.priors import Prior as Prior
from bayesres.models.registry import MODELS as _MODELS

_FACTORIES = {title: module for module, title in _MODELS.values()}
__getattr__ = lazy_exports(__name__, _FACTORIES)
__all__ = ["Block", "Likelihood", "Model", "Prior"]
__all__ += list(_FACTORIES)
