"""The one list of model names."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, TypeVar

from bayesres.errors import InputError
from bayesres.modelling.base import Model
from bayesres.options import unknown

#: Each name's module and class. A module is imported only when its model is asked for.
MODELS = {
    "auto": (".auto", "Auto"),
    "credibility": (".triangles.credibility", "Credibility"),
    "chain-ladder": (".triangles.chain_ladder", "ChainLadder"),
    "bornhuetter-ferguson": (".triangles.bornhuetter_ferguson", "BornhuetterFerguson"),
    "cape-cod": (".triangles.bornhuetter_ferguson", "CapeCod"),
    "tweedie": (".triangles.tweedie", "Tweedie"),
    "gamma": (".triangles.gamma", "Gamma"),
    "generalized-gamma": (".triangles.generalized_gamma", "GeneralizedGamma"),
    "gb2": (".triangles.gb2", "GB2"),
    "generalized-t": (".triangles.generalized_t", "GeneralizedT"),
    "asymmetric-laplace": (".triangles.asymmetric_laplace", "AsymmetricLaplace"),
    "power-pareto": (".triangles.power_pareto", "PowerPareto"),
    "settlement-rate": (".triangles.settlement_rate", "SettlementRate"),
    "paid-incurred": (".triangles.paid_incurred", "PaidIncurred"),
    "three-component": (".claims.three_component", "ThreeComponent"),
    "poisson-process": (".claims.poisson_process", "PoissonProcess"),
    "claim-score": (".claims.claim_score", "ClaimScore"),
    "skew-normal": (".claims.development", "SkewNormal"),
    "copula-development": (".claims.development", "CopulaDevelopment"),
    "gb2-mixture": (".claims.gb2_mixture", "GB2Mixture"),
    "frailty": (".claims.frailty", "Frailty"),
    "multi-coverage": (".claims.multi_coverage", "MultiCoverage"),
}

_Factory = TypeVar("_Factory", bound=type[Model[Any]])
# Users' classes by their own name, the latest last.
_registered: dict[str, type[Model[Any]]] = {}


def register(cls: _Factory) -> _Factory:
    """Make your own model known by its ``name``, and let its saved fits be opened.

    It can be used as a class decorator. A subclass that inherits a built-in model's name can be
    saved and opened, and that name still means the built-in model.
    """
    if not (isinstance(cls, type) and issubclass(cls, Model) and hasattr(cls, "name")):
        raise InputError(f"cannot register {cls!r}; give a subclass of Model that has a name")
    if user_class_name(cls) is not None:
        if vars(cls).get("name") in MODELS:
            raise InputError(f"{cls.name} is a built-in model; give {cls.__name__} another name")
        _registered.pop(cls.__name__, None)
        _registered[cls.__name__] = cls
    return cls


def user_class_name(cls: type[Model[Any]]) -> str | None:
    """The name that a saved fit records for a class; None for a built-in model."""
    return None if cls.name in MODELS and factory(cls.name) is cls else cls.__name__


def saved_class(name: str, class_name: str | None) -> type[Model[Any]]:
    """The class that a fit was saved with."""
    if class_name is None and name in MODELS:
        return factory(name)
    for cls in reversed(_registered.values()):
        if cls.name == name and class_name in (None, cls.__name__):
            return cls
    title = class_name or "its class"
    raise InputError(
        f"was fitted with the model {name} ({title}), which is not registered; define it and call "
        f"bayesres.models.register on it first, or upgrade bayesres"
    )


def factory(name: str) -> type[Model[Any]]:
    """The class behind a model name."""
    if name not in MODELS:
        own = {cls.name: cls for cls in _registered.values()}
        if name not in own:
            raise unknown("model", name, MODELS | own)
        return own[name]
    module, title = MODELS[name]
    found: type[Model[Any]] = getattr(import_module(module, __package__), title)
    return found


def create(model: "str | Model[Any]", /, **options: Any) -> Model[Any]:
    """A model from its name and options, or a given model with options changed."""
    if isinstance(model, Model):
        return model.from_mapping({**model.to_mapping(), **options}) if options else model
    cls = factory(model)
    try:
        return cls.from_mapping(options)
    except InputError as error:
        raise InputError(f"model {model}: {error}") from None


def labelled(models: Any, /, **options: Any) -> dict[str, Model[Any]]:
    """Models by label, from a name, a model, a list of them, or a mapping from labels to them."""
    if isinstance(models, Mapping):
        found = {str(label): create(model, **options) for label, model in models.items()}
    else:
        listed = [models] if isinstance(models, str | Model) else list(models)
        found = {model.name: model for model in (create(x, **options) for x in listed)}
        if len(found) < len(listed):
            raise InputError("a model is listed twice; label them, as in {'a': ..., 'b': ...}")
    if not found:
        raise InputError("no model is given; name at least one")
    return found
