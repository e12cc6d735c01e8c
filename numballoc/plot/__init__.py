"""Pictures of a result, a plan or a replay. They need the extra ``plot``.

Each function returns a new ``matplotlib.figure.Figure`` that pyplot does not track.
"""

from ._allocation import allocation
from ._convergence import convergence
from ._hull import hull
from ._replays import replays
from ._report import report
from ._throughputs import throughputs
from ._timeline import timeline

__all__ = ["allocation", "convergence", "hull", "replays", "report", "throughputs", "timeline"]
