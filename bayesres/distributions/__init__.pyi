# The public names. `__init__.py` reads this list, and imports each name on first use.

from bayesres.distributions.asymmetric_laplace import AsymmetricLaplace as AsymmetricLaplace
from bayesres.distributions.copulas import ClaytonCopula as ClaytonCopula
from bayesres.distributions.copulas import FrankCopula as FrankCopula
from bayesres.distributions.copulas import GumbelCopula as GumbelCopula
from bayesres.distributions.gamma import Gamma as Gamma
from bayesres.distributions.gb2 import GB2 as GB2
from bayesres.distributions.generalized_gamma import GeneralizedGamma as GeneralizedGamma
from bayesres.distributions.generalized_t import GeneralizedT as GeneralizedT
from bayesres.distributions.normal import LogNormal as LogNormal
from bayesres.distributions.normal import Normal as Normal
from bayesres.distributions.power_pareto import PowerPareto as PowerPareto
from bayesres.distributions.skew_normal import SkewNormal as SkewNormal
from bayesres.distributions.tweedie import Tweedie as Tweedie
