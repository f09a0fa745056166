# The public names. `__init__.py` reads this list, and imports each name on first use.

from bayesres.modelling.base import Model as Model
from bayesres.modelling.blocks import Block as Block
from bayesres.modelling.blocks import Likelihood as Likelihood
from bayesres.modelling.priors import Prior as Prior
from bayesres.models.auto import Auto as Auto
from bayesres.models.claims.claim_score import ClaimScore as ClaimScore
from bayesres.models.claims.development import CopulaDevelopment as CopulaDevelopment
from bayesres.models.claims.development import SkewNormal as SkewNormal
from bayesres.models.claims.frailty import Frailty as Frailty
from bayesres.models.claims.gb2_mixture import GB2Mixture as GB2Mixture
from bayesres.models.claims.multi_coverage import MultiCoverage as MultiCoverage
from bayesres.models.claims.poisson_process import PoissonProcess as PoissonProcess
from bayesres.models.claims.three_component import ThreeComponent as ThreeComponent
from bayesres.models.registry import register as register
from bayesres.models.triangles.asymmetric_laplace import AsymmetricLaplace as AsymmetricLaplace
from bayesres.models.triangles.bornhuetter_ferguson import (
    BornhuetterFerguson as BornhuetterFerguson,
)
from bayesres.models.triangles.bornhuetter_ferguson import CapeCod as CapeCod
from bayesres.models.triangles.chain_ladder import ChainLadder as ChainLadder
from bayesres.models.triangles.credibility import Credibility as Credibility
from bayesres.models.triangles.gamma import Gamma as Gamma
from bayesres.models.triangles.gb2 import GB2 as GB2
from bayesres.models.triangles.generalized_gamma import GeneralizedGamma as GeneralizedGamma
from bayesres.models.triangles.generalized_t import GeneralizedT as GeneralizedT
from bayesres.models.triangles.paid_incurred import PaidIncurred as PaidIncurred
from bayesres.models.triangles.power_pareto import PowerPareto as PowerPareto
from bayesres.models.triangles.settlement_rate import SettlementRate as SettlementRate
from bayesres.models.triangles.tweedie import Tweedie as Tweedie
