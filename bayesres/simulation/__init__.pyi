# The public names. `__init__.py` reads this list, and imports each name on first use.

from bayesres.simulation.claims import simulate_claims as simulate_claims
from bayesres.simulation.coverages import simulate_coverages as simulate_coverages
from bayesres.simulation.development import simulate_development as simulate_development
from bayesres.simulation.frailty import simulate_frailty as simulate_frailty
from bayesres.simulation.mixture import simulate_mixture as simulate_mixture
from bayesres.simulation.paid_incurred import simulate_paid_incurred as simulate_paid_incurred
from bayesres.simulation.portfolio import Portfolio as Portfolio
from bayesres.simulation.settlements import simulate_settlements as simulate_settlements
