from .estimator import Fit as Fit
from .estimator import Status as Status
from .estimator import bootstrap as bootstrap
from .estimator import fit as fit
