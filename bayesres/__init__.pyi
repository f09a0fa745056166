# The public names. `__init__.py` reads this list, and imports each name on first use.

from bayesres import distributions as distributions
from bayesres import models as models
from bayesres import simulation as simulation
from bayesres.errors import ConvergenceWarning as ConvergenceWarning
from bayesres.errors import InputError as InputError
from bayesres.errors import ReservingWarning as ReservingWarning
from bayesres.evaluation.backtesting import backtest as backtest
from bayesres.evaluation.checks import check as check
from bayesres.evaluation.comparison import compare as compare
from bayesres.evaluation.criteria import criteria as criteria
from bayesres.evaluation.evidence import evidence as evidence
from bayesres.evaluation.quantile_regression import fit_quantiles as fit_quantiles
from bayesres.evaluation.sensitivity import prior_sensitivity as prior_sensitivity
from bayesres.evaluation.stacking import stack as stack
from bayesres.evaluation.total_quantiles import total_quantiles as total_quantiles
from bayesres.inference.fitting import Fit as Fit
from bayesres.inference.fitting import fit as fit
from bayesres.inference.fitting import load as load
from bayesres.losses.claims import Claims as Claims
from bayesres.losses.durations import Durations as Durations
from bayesres.losses.triangle import Triangle as Triangle
from bayesres.modelling.priors import Prior as Prior
from bayesres.predictive.assumptions import Assumptions as Assumptions
from bayesres.predictive.pooling import pool as pool
from bayesres.predictive.portfolio import combine as combine
from bayesres.predictive.reserves import Reserves as Reserves
from bayesres.readers.chainladder import to_chainladder as to_chainladder
from bayesres.readers.claims import read_claims as read_claims
from bayesres.readers.curves import read_yield_curve as read_yield_curve
from bayesres.readers.examples import example as example
from bayesres.readers.triangles import read_triangle as read_triangle
from bayesres.readers.triangles import read_triangles as read_triangles
from bayesres.report import plots as plots
from bayesres.report.valuations import movement as movement
from bayesres.report.valuations import write_report as write_report
from bayesres.studies.company import run_company as run_company
from bayesres.studies.running import run_study as run_study

__version__: str
