"""The one list of model names."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from bayesres.errors import InputError
from bayesres.modelling.base import Model
from bayesres.options import unknown

#: Each name's module and class. A module is imported only when its model is asked for.
MODELS = {
    "auto": (".auto", "Auto"),
    "credibility": (".triangles.credibility", "Credibility"),
    "chain-ladder": (".triangles.chain_ladder", "ChainLadder"),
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


def factory(name: str) -> type[Model[Any]]:
    """The class behind a model name."""
    if name not in MODELS:
        raise unknown("model", name, MODELS)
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
