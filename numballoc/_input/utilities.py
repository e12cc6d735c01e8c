"""The utilities that users choose from. Their closed forms are in `_kernels.forms`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._kernels import forms
from .arrays import number
from .jobs import Part


class Utility:
    """The base of all utilities."""

    def _parts(self) -> tuple[Part, ...]:
        raise NotImplementedError(f"{type(self).__name__} lacks the method _parts")

    def _group(self) -> Any:
        """Each job's index into the parts."""
        return 0

    def _throughput_worth(self, utility: float) -> float | None:
        """The inverse of u, if there is one."""
        return None


@dataclass(frozen=True)
class Log(Utility):
    """u(t) = log t: proportional fairness."""

    def _parts(self) -> tuple[Part, ...]:
        return (Part(forms.LogForm(), {}),)

    def _throughput_worth(self, utility: float) -> float:
        return math.exp(utility)


@dataclass(frozen=True)
class Linear(Utility):
    """u(t) = t: total throughput."""

    def _parts(self) -> tuple[Part, ...]:
        return (Part(forms.LinearForm(), {}),)

    def _throughput_worth(self, utility: float) -> float:
        return utility


class _Isoelastic(Utility):
    """u(t) = c * t**e, and its limit log t at e = 0."""

    def _coefficient_and_exponent(self) -> tuple[float, float]:
        raise NotImplementedError

    def _parts(self) -> tuple[Part, ...]:
        c, e = self._coefficient_and_exponent()
        if e in (0, 1):
            return (Linear() if e else Log())._parts()
        return (Part(forms.PowerForm(), {"coefficient": c, "exponent": e}),)

    def _throughput_worth(self, utility: float) -> float:
        c, e = self._coefficient_and_exponent()
        return (utility / c) ** (1 / e) if e else math.exp(utility)


@dataclass(frozen=True)
class Power(_Isoelastic):
    """u(t) = t**p for 0 < p <= 1, and -t**p for p < 0."""

    p: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", number(self.p, "p"))
        if self.p > 1 or self.p == 0:
            raise ValueError(f"p is {self.p}; it must be in (0, 1] or negative (for 0, use Log)")

    def _coefficient_and_exponent(self) -> tuple[float, float]:
        return math.copysign(1, self.p), self.p


@dataclass(frozen=True)
class AlphaFair(_Isoelastic):
    """u(t) = t**(1 - alpha) / (1 - alpha): linear at 0, log at 1, towards max-min as it grows."""

    alpha: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", number(self.alpha, "alpha"))
        if self.alpha < 0:
            raise ValueError(f"alpha is {self.alpha}; it must be 0 or more")

    def _coefficient_and_exponent(self) -> tuple[float, float]:
        e = 1 - self.alpha
        return 1 / e if e else 1, e


@dataclass(frozen=True)
class Exponential(Utility):
    """u(t) = 1 - exp(-gamma t): mean throughput, adjusted for risk."""

    gamma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", number(self.gamma, "gamma"))
        if self.gamma <= 0:
            raise ValueError(f"gamma is {self.gamma}; it must be positive")

    def _parts(self) -> tuple[Part, ...]:
        return (Part(forms.ExponentialForm(), {"gamma": self.gamma}),)

    def _throughput_worth(self, utility: float) -> float:
        return -math.log1p(-utility) / self.gamma if utility < 1 else math.inf


@dataclass(frozen=True, eq=False)
class TargetPriority(Utility):
    """u(t) = priority * min(t - target, 0). Each argument is a scalar or has a value per job."""

    targets: Any
    priorities: Any = 1

    def _parts(self) -> tuple[Part, ...]:
        return (Part(forms.TargetForm(), {"targets": self.targets, "priorities": self.priorities}),)


@dataclass(frozen=True)
class MaxMin(Utility):
    """Maximises the least t / weight. Capacity that cannot raise it is shared by log utility."""

    def _parts(self) -> tuple[Part, ...]:
        return Log()._parts()


@dataclass(frozen=True, eq=False)
class Mixed(Utility):
    """A utility for each group of jobs: job i has ``utilities[group[i]]``.

    Per-job parameters have a value for every job, of any group; each is used within its own.
    """

    utilities: Sequence[Utility | str]
    group: Any

    def __post_init__(self) -> None:
        if not isinstance(self.utilities, list | tuple) or not self.utilities:
            raise TypeError("utilities must be a list with at least one utility")
        object.__setattr__(self, "utilities", tuple(map(as_utility, self.utilities)))
        for index, utility in enumerate(self.utilities):
            if isinstance(utility, MaxMin | Mixed):
                kind = type(utility).__name__
                raise ValueError(f"utilities[{index}] is {kind}, which is not one job's utility")

    def _parts(self) -> tuple[Part, ...]:
        return tuple(as_utility(utility)._parts()[0] for utility in self.utilities)

    def _group(self) -> Any:
        return self.group


_NAMED = {"log": Log, "linear": Linear, "min": MaxMin}


def as_utility(utility: Utility | str) -> Utility:
    if isinstance(utility, Utility):
        return utility
    choices = "'log', 'linear', 'min' or an instance such as numballoc.Power(0.5)"
    if not isinstance(utility, str):
        raise TypeError(f"utility is {utility!r}; pass {choices}")
    if utility not in _NAMED:
        raise ValueError(f"utility {utility!r} is unknown; pass {choices}")
    return _NAMED[utility]()
