from .doubts import Doubt as Doubt
from .estimator import bootstrap as bootstrap
from .estimator import estimate as estimate
from .estimator import fit as fit
from .returned import Fit as Fit
from .returned import Status as Status
