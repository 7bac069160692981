from .doubts import Doubt as Doubt
from .estimator import Fit as Fit
from .estimator import bootstrap as bootstrap
from .estimator import estimate as estimate
from .estimator import fit as fit
from .summary import Status as Status
