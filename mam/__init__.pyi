from .chains.distribution import Distribution as Distribution
from .chains.finite import Chain as Chain
from .chains.levels import QBD as QBD
from .chains.levels import FiniteLevels as FiniteLevels
from .chains.levels import MG1Type as MG1Type
from .errors import ConvergenceError as ConvergenceError
from .errors import MamError as MamError
from .errors import ModelError as ModelError
from .errors import ReducibleError as ReducibleError
from .errors import TooLargeError as TooLargeError
from .errors import UnstableError as UnstableError
from .files.models import load as load
from .laws.classes import Classes as Classes
from .laws.counts import Bernoulli as Bernoulli
from .laws.counts import Binomial as Binomial
from .laws.counts import Deterministic as Deterministic
from .laws.counts import DiscretePhaseType as DiscretePhaseType
from .laws.counts import Geometric as Geometric
from .laws.counts import NegativeBinomial as NegativeBinomial
from .laws.counts import Pmf as Pmf
from .laws.counts import Poisson as Poisson
from .laws.counts import ShiftedGeometric as ShiftedGeometric
from .queues.global_fcfs import GlobalFCFS as GlobalFCFS
from .queues.registry import from_dict as from_dict
from .solvers.diagnostics import Diagnostics as Diagnostics

__version__: str
