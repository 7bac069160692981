"""`load`."""

from typing import Any

from bayestre.atomic import PathLike
from bayestre.data.digest import Digest
from bayestre.data.digest.storage import is_digest
from bayestre.results.loading import load_result


def load(path: PathLike) -> Any:
    """Open a saved result of any kind, or a digest.

    Parameters
    ----------
    path
        A file that ``save``, ``--save`` or ``bayestre digest`` wrote, in any version so far.

    Returns
    -------
    Estimate, Posterior, Comparison, Estimates, Evaluation, Forces or Digest
        What was saved.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> result = bayestre.estimate(forces, "hellmann-feynman", errors="analytic")
    >>> result.save("force.nc")
    >>> bayestre.load("force.nc").mean == result.mean
    True
    """
    return Digest.load(path) if is_digest(path) else load_result(path)
