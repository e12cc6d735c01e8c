"""Pictures of a result or a plan. They need the extra ``plot``.

Each function returns a new ``matplotlib.figure.Figure`` that pyplot does not track.
"""

from ._allocation import allocation
from ._convergence import convergence
from ._hull import hull
from ._report import report
from ._throughputs import throughputs
from ._timeline import timeline

__all__ = ["allocation", "convergence", "hull", "report", "throughputs", "timeline"]
