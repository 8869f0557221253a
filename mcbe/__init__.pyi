from . import estimators as estimators
from . import families as families
from . import known as known
from . import plots as plots
from ._analysis.correlate import correlate as correlate
from ._analysis.function import CorrelationFunction as CorrelationFunction
from ._analysis.tune import Tuned as Tuned
from ._analysis.tune import tune as tune
from ._estimate.driver import estimate as estimate
from ._estimate.result import Estimate as Estimate
from ._events.source import read_events as read_events
from ._formats.event import Event as Event
from ._inclusion.generating.generate import Generated as Generated
from ._inclusion.generating.generate import generate as generate
from ._inclusion.symmetrising.symmetrise import Symmetrised as Symmetrised
from ._inclusion.symmetrising.symmetrise import symmetrise as symmetrise
from ._inclusion.weighing.unweight import Unweighted as Unweighted
from ._inclusion.weighing.unweight import unweight as unweight
from ._inclusion.weighing.weigh import Weights as Weights
from ._inclusion.weighing.weigh import weigh as weigh
from ._integral.chains import Chains as Chains
from ._integral.chains import sample as sample
from ._integral.integrand import Integrand as Integrand
from ._matrix.correlation import correlation_matrix as correlation_matrix
from ._studies.study import study as study
from ._support.checks import MethodError as MethodError

__version__: str
