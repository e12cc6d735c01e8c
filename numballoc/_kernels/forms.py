"""Each utility's closed forms, written once for every back end.

A form is an empty named tuple: its *type* selects the methods at compile time, so a kernel is
compiled once per form and never for new data. `q` is a job's tuple of PARAMETERS values.
Constants are written `like(t, 1)`, since a bare literal would turn float32 into float64.
"""

from __future__ import annotations

from collections import namedtuple
from typing import Any

from .elementary import exp, expm1, like, log, where

PARAMETERS = 4


class Form(namedtuple("Form", "")):
    built_in = True  # so its kernels can be cached on disk
    may_raise = False
    # Whether u can level off. If it cannot, a flat total means that float64 has run out.
    saturates = False
    is_linear = False  # whether u' is constant until u levels off
    domain = "0 or more"  # what `accepts` asks of each parameter, in words

    def value(self, t: Any, q: Any) -> Any:
        """u(t)."""
        raise NotImplementedError(f"{type(self).__name__} lacks the method value")

    def marginal(self, t: Any, q: Any) -> Any:
        """u'(t), from the right at a kink."""
        raise NotImplementedError(f"{type(self).__name__} lacks the method marginal")

    def maximiser(self, slope: Any, low: Any, high: Any, q: Any) -> Any:
        """The t that maximises u(t) - slope * t. The caller clips it to [low, high]."""
        raise NotImplementedError(f"{type(self).__name__} lacks the method maximiser")

    def scale(self, t: Any, u: Any, q: Any) -> Any:
        """t u'(t), given u = u(t). The relative gap is the gap over the jobs' sum of w * scale."""
        return t * marginal(self, t, q)

    def accepts(self, q: Any) -> Any:
        """Whether finite per-job parameters are in the utility's domain."""
        return True


class LogForm(Form):
    def value(self, t: Any, q: Any) -> Any:
        return log(t)

    def marginal(self, t: Any, q: Any) -> Any:
        return like(t, 1) / t

    def maximiser(self, slope: Any, low: Any, high: Any, q: Any) -> Any:
        return like(slope, 1) / slope

    def scale(self, t: Any, u: Any, q: Any) -> Any:
        return like(t, 1)


class LinearForm(Form):
    is_linear = True

    def value(self, t: Any, q: Any) -> Any:
        return t

    def marginal(self, t: Any, q: Any) -> Any:
        return like(t, 1)

    def maximiser(self, slope: Any, low: Any, high: Any, q: Any) -> Any:
        return where(slope < like(slope, 1), high, low)


class PowerForm(Form):
    """u(t) = c * t**e, with q = (c, e)."""

    def value(self, t: Any, q: Any) -> Any:
        return q[0] * exp(q[1] * log(t))

    def marginal(self, t: Any, q: Any) -> Any:
        return q[0] * q[1] * exp((q[1] - like(t, 1)) * log(t))

    def maximiser(self, slope: Any, low: Any, high: Any, q: Any) -> Any:
        return exp(log(slope / (q[0] * q[1])) / (q[1] - like(slope, 1)))

    def scale(self, t: Any, u: Any, q: Any) -> Any:
        return q[1] * u


class PerJobPowerForm(Form):
    """u(t) = sign(p) t**p, with q = (p,) for each job.

    It is written as c * t**e, which is linear at e = 1. For the subclass, e = 0 stands for log t.
    """

    domain = "in (0, 1] or negative"

    def coefficient_and_exponent(self, q: Any) -> Any:
        return where(q[0] < like(q[0], 0), like(q[0], -1), like(q[0], 1)), q[0]

    def value(self, t: Any, q: Any) -> Any:
        c, e = coefficient_and_exponent(self, q)
        curved = where(e == like(e, 0), log(t), c * exp(e * log(t)))
        return where(e == like(e, 1), t, curved)

    def marginal(self, t: Any, q: Any) -> Any:
        c, e = coefficient_and_exponent(self, q)
        one = like(t, 1)
        return where(e == one, one, where(e == like(e, 0), one, c * e) * exp((e - one) * log(t)))

    def maximiser(self, slope: Any, low: Any, high: Any, q: Any) -> Any:
        c, e = coefficient_and_exponent(self, q)
        one = like(slope, 1)
        curved = exp(log(slope / where(e == like(e, 0), one, c * e)) / (e - one))
        return where(e == one, where(slope < one, high, low), curved)

    def scale(self, t: Any, u: Any, q: Any) -> Any:
        e = coefficient_and_exponent(self, q)[1]
        return where(e == like(e, 0), like(t, 1), e * u)

    def accepts(self, q: Any) -> Any:
        return (q[0] <= like(q[0], 1)) & (abs(q[0]) > like(q[0], 0))


class PerJobAlphaForm(PerJobPowerForm):
    """u(t) = t**(1 - alpha) / (1 - alpha), or log t at alpha = 1, with q = (alpha,)."""

    domain = Form.domain

    def coefficient_and_exponent(self, q: Any) -> Any:
        e = like(q[0], 1) - q[0]
        return like(e, 1) / where(e == like(e, 0), like(e, 1), e), e

    def accepts(self, q: Any) -> Any:
        return q[0] >= like(q[0], 0)


class ExponentialForm(Form):
    """u(t) = 1 - exp(-gamma t), with q = (gamma,). This is not the gamma of `hull`."""

    saturates = True
    domain = "positive"

    def value(self, t: Any, q: Any) -> Any:
        return -expm1(-q[0] * t)

    def marginal(self, t: Any, q: Any) -> Any:
        return q[0] * exp(-q[0] * t)

    def maximiser(self, slope: Any, low: Any, high: Any, q: Any) -> Any:
        return log(q[0] / slope) / q[0]

    def accepts(self, q: Any) -> Any:
        return q[0] > like(q[0], 0)


class TargetForm(Form):
    """u(t) = priority * min(t - target, 0), with q = (target, priority)."""

    saturates = is_linear = True

    def value(self, t: Any, q: Any) -> Any:
        return where(t < q[0], q[1] * (t - q[0]), like(t, 0))

    def marginal(self, t: Any, q: Any) -> Any:
        return where(t < q[0], q[1], like(t, 0))

    def maximiser(self, slope: Any, low: Any, high: Any, q: Any) -> Any:
        return where(slope < q[1], q[0], low)

    def scale(self, t: Any, u: Any, q: Any) -> Any:
        return q[0] * q[1]  # all that the job can gain; t u'(t) is 0 at the target

    def accepts(self, q: Any) -> Any:
        return (q[0] >= like(q[0], 0)) & (q[1] >= like(q[1], 0))


def _method(name: str) -> Any:
    """A function that calls its first argument's method `name`. Compiled code has no methods."""

    def call(form: Form, *args: Any) -> Any:
        return getattr(form, name)(*args)

    return call


_NAMES = "value", "marginal", "maximiser", "scale", "accepts", "coefficient_and_exponent"
METHODS = {name: _method(name) for name in _NAMES}
value, marginal, maximiser, scale, accepts, coefficient_and_exponent = METHODS.values()
