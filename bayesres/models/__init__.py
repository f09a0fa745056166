"""The model factories."""

from bayesres.lazy import lazy_exports
from bayesres.modelling.base import Model as Model
from bayesres.modelling.blocks import Block as Block
from bayesres.modelling.blocks import Likelihood as Likelihood
from bayesres.modelling.priors import Prior as Prior
from bayesres.models.registry import MODELS as _MODELS

_FACTORIES = {title: module for module, title in _MODELS.values()}
__getattr__ = lazy_exports(__name__, _FACTORIES)
__all__ = ["Block", "Likelihood", "Model", "Prior"]
__all__ += list(_FACTORIES)
