"""What every model factory provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar, cast

import numpy as np
from pydantic import PlainValidator

from bayesres.arrays import Draws
from bayesres.errors import InputError
from bayesres.losses.base import Losses
from bayesres.losses.triangle import Triangle
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.modelling.priors import Prior, Priors
from bayesres.options import Options
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.track_record import TrackRecord, track_records

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm
    import xarray as xr

Data = TypeVar("Data", bound=Losses)
Trial = Callable[["Model[Any]", Any], Reserves]


class _NoTrialError(InputError):
    """A model asked to fit a candidate where there is no sampler."""


@dataclass(frozen=True, kw_only=True)
class Model(Options, ABC, Generic[Data]):
    """A frozen set of options and priors that knows how to fit and to forecast losses.

    Parameters
    ----------
    priors
        Replacements for default priors, by parameter name.
    preset
        ``"paper"`` starts from the source paper's priors instead of the defaults.
    """

    #: The model's name in the registry and on the command line.
    name: ClassVar[str]
    #: The kinds of losses it can fit.
    takes: ClassVar[tuple[type, ...]] = (Triangle,)
    #: The actuary's priors that it can use, among ``plan_loss_ratio`` and ``pattern``.
    uses: ClassVar[tuple[str, ...]] = ()
    #: For each option added since the first release, the value that a saved fit without it means.
    former_options: ClassVar[Mapping[str, Any]] = {}

    priors: Annotated[Mapping[str, Prior | str], PlainValidator(Priors)] = field(
        default_factory=Priors
    )
    preset: Literal["default", "paper"] = "default"

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.prior  # A misspelt prior is refused now, not after a compilation.

    @cached_property
    def prior(self) -> Priors:
        """The priors in force: the preset's, with the user's replacements."""
        chosen = self.paper_priors() if self.preset == "paper" else self.default_priors()
        return Priors(chosen).replaced(Priors(self.priors))

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Weak, proper priors that do not depend on the currency unit."""
        return {}

    def paper_priors(self) -> Mapping[str, Prior | str]:
        """The priors of the model's source paper."""
        raise InputError(f"{self.name} has no published priors; leave out preset=paper")

    def resolve(self, losses: Data, trial: "Trial") -> Self:
        """This model with any choices that depend on the losses made, as the fit will keep it.

        ``trial`` fits a candidate to other losses, such as these at an earlier date.
        """
        return self

    def resolve_without_trials(self, losses: Data) -> Self:
        """This model with the choices made that need no other fit."""

        def refuse(candidate: Model[Any], earlier: Any) -> Reserves:
            raise _NoTrialError("only bayesres.fit tries candidates")

        with suppress(_NoTrialError):
            return self.resolve(losses, refuse)
        return self

    def upgrade(self, losses: Data, posterior: "xr.Dataset") -> "xr.Dataset":
        """A saved posterior with any variables added that an earlier release did not keep."""
        return posterior

    @abstractmethod
    def blocks(self, losses: Data) -> Sequence[Block]:
        """The independent pieces of the posterior. Data the model cannot fit is refused here."""

    @abstractmethod
    def forecast(self, losses: Data, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Simulate one path of future payments from each posterior draw."""

    def likelihoods(self, losses: Data) -> Sequence[Likelihood]:
        """The pointwise log densities of the observed variables that the blocks declare."""
        return [part for block in self.blocks(losses) for part in block.likelihoods()]

    def scored_likelihoods(self, losses: Data) -> list[Likelihood]:
        """The likelihoods that DIC, WAIC and LOO count; none for a quasi-likelihood model."""
        return [part for part in self.likelihoods(losses) if part.in_criteria]

    def tables(self, losses: Data, draws: Draws) -> Mapping[str, "pd.DataFrame"]:
        """Results special to this model, by name, to be shown beside the reserves."""
        return {}

    def parts(self) -> Mapping[str, "Model[Any]"]:
        """The models that this one is made of, by label."""
        return {}

    def with_member_priors(self, priors: Mapping[str, Mapping[str, str]]) -> Self:
        """This model with its :meth:`parts` under those priors, by label."""
        return self

    def track_record(self) -> TrackRecord | None:
        """How its intervals held on real run-off, if it has been back-tested."""
        return track_records().get(self.name)

    def paths(self, losses: Data) -> int:
        """How many simulations to run by default: fewer where they would fill the memory."""
        cells = losses.cumulative_values.size if isinstance(losses, Triangle) else 1
        return int(np.clip(2e7 // cells, 2_000, 20_000))

    def accept(self, losses: Any) -> Data:
        """The losses in the form this model fits: claims are added up for a triangle model."""
        lacks = getattr(losses, "lacks", ())
        if lacks and Triangle not in self.takes:
            raise losses.error(
                f"{self.name} needs {' and '.join(lacks)} for each claim; add it, or use a "
                "triangle model"
            )
        if (lacks or not isinstance(losses, self.takes)) and hasattr(losses, "to_triangle"):
            losses = losses.to_triangle()
        if not isinstance(losses, self.takes):
            kinds = " or ".join(kind.__name__ for kind in self.takes)
            raise InputError(
                f"{self.name} fits a {kinds} object, not {type(losses).__name__}; read the data "
                "with read_triangle or read_claims, or choose another model (see bayesres models)"
            )
        for option in losses.judgement.priors if isinstance(losses, Triangle) else ():
            if option not in self.uses:
                raise InputError(
                    f"{self.name} cannot use {option}; leave it out, or choose auto, "
                    "bornhuetter-ferguson or cape-cod"
                )
        return cast(Data, losses)

    def build(self, losses: Data) -> "pm.Model":
        """The whole model as a plain PyMC model, with observed variables and named dimensions."""
        import pymc as pm

        losses = self.accept(losses)
        with pm.Model() as model:
            for block in self.resolve_without_trials(losses).blocks(losses):
                block.add_to(pm.Model(name=block.prefix) if block.prefix and block.graph else model)
        return model
