"""Models: dX = a(X, t) dt + b(X, t) dW, from X(0) = x0 up to the time T."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._checks import non_negative, number, positive
from mlmc_lab.sde.arithmetic import State, Value, dot, per_component, plus, times


class Model:
    """The base class of the models. The drift and the diffusion are written for one path."""

    x0: Any
    T: float
    r: float = 0.0  # payoffs are discounted at this rate
    correlation: Any = None  # the correlation matrix of the components of W
    drift: Callable[[Value, Value], Value]
    diffusion: Callable[[Value, Value], Value]
    initial_parameters: tuple[str, ...] = ("x0",)  # the parameters that make up x0

    @property
    def discount_factor(self) -> float:
        return math.exp(-self.r * self.T)

    def underlying_of(self, x: Any) -> Value:
        """The underlying: the linear function of the state on which the built-in payoffs depend."""
        return x[0]

    def add_drift(self, x: State, a: Sequence[Value], h: float) -> State:
        """Return x + a h, where x already includes the noise. A model may use a stabler formula."""
        return per_component(lambda xi, ai: plus(xi, times(ai, h)), x, a)

    def _check(self, **checks: Callable[[str, Any], float]) -> None:
        clean = {name: check(name, getattr(self, name)) for name, check in checks.items()}
        _checks.set_fields(self, **clean)


def is_inherited(model: Model, formula: str, *coefficients: str) -> bool:
    """Whether the method `formula` still applies: no subclass has replaced its `coefficients`."""
    owner = next(cls for cls in type(model).__mro__ if formula in vars(cls))
    return all(getattr(type(model), c, None) is getattr(owner, c, None) for c in coefficients)


def _safe_sqrt(v: Value) -> Value:
    """sqrt(max(v, 0)). A discrete step can make a variance negative, although the SDE cannot."""
    return np.sqrt(np.maximum(v, 0))


@dataclass(frozen=True)
class GBM(Model):
    """Geometric Brownian motion, dS = (r - q) S dt + sigma S dW.

    Args:
        s0: the initial price, which must be positive.
        r: the interest rate, at which payoffs are discounted.
        sigma: the volatility.
        T: the final time.
        q: the dividend yield.

    Example:
        >>> model = ml.GBM(s0=100, r=0.05, sigma=0.2)
        >>> print(f"{ml.Problem(model, ml.Call(100)).exact:.4f}")  # the Black-Scholes price
        10.4506

    References:
        Chapter 2. The defaults are those of Giles (2008).
    """

    s0: float = 1.0
    r: float = 0.05
    sigma: float = 0.2
    T: float = 1.0
    q: float = 0.0
    initial_parameters = ("s0",)

    def __post_init__(self) -> None:
        self._check(s0=positive, r=number, sigma=non_negative, T=positive, q=number)
        _checks.set_fields(self, x0=self.s0)

    def drift(self, s: Value, t: Value) -> Value:
        return (self.r - self.q) * s

    def diffusion(self, s: Value, t: Value) -> Value:
        return self.sigma * s

    def solution(self, s: Value, h: Value, dW: Value) -> Value:
        """The exact state a time h after the state s, given the Brownian increment."""
        return s * np.exp((self.r - self.q - self.sigma**2 / 2) * h + self.sigma * dW)


@dataclass(frozen=True)
class CIR(Model):
    """The Cox-Ingersoll-Ross process, dX = kappa (theta - X) dt + xi sqrt(X) dW.

    Payoffs are not discounted. If a step makes X negative, the square root is taken to be zero.

    Args:
        x0: the initial value.
        kappa: the rate of mean reversion.
        theta: the long-run mean.
        xi: the volatility.
        T: the final time.
    """

    x0: float = 0.04
    kappa: float = 5.0
    theta: float = 0.04
    xi: float = 0.25
    T: float = 1.0

    def __post_init__(self) -> None:
        self._check(T=positive, **dict.fromkeys(["x0", "kappa", "theta", "xi"], non_negative))

    def drift(self, x: Value, t: Value) -> Value:
        return self.kappa * (self.theta - x)

    def diffusion(self, x: Value, t: Value) -> Value:
        return self.xi * _safe_sqrt(x)


@dataclass(frozen=True)
class Heston(Model):
    """Heston's model of a price S with a stochastic variance V.

    The equations are dS = r S dt + sqrt(V) S dW1 and dV = kappa (theta - V) dt + xi sqrt(V) dW2.
    The state is (S, V), and the underlying is S. The explicit schemes are applied to exp(kappa t)
    (V - theta), so the mean reversion is exact and a long step stays stable.

    Args:
        s0: the initial price.
        r: the interest rate, at which payoffs are discounted.
        v0: the initial variance.
        kappa: the rate at which the variance reverts to its mean.
        theta: the long-run mean of the variance.
        xi: the volatility of the variance.
        rho: the correlation of W1 and W2.
        T: the final time.

    Example:
        >>> problem = ml.Problem(ml.Heston(s0=100, rho=-0.5), ml.Call(100))
        >>> print(f"{problem.exact:.2f}")
        10.46

    References:
        Chapter 6. The defaults and the treatment of V are those of Giles (2008).
    """

    s0: float = 1.0
    r: float = 0.05
    v0: float = 0.04
    kappa: float = 5.0
    theta: float = 0.04
    xi: float = 0.25
    rho: float = -0.5
    T: float = 1.0
    initial_parameters = "s0", "v0"

    def __post_init__(self) -> None:
        self._check(**dict.fromkeys(["v0", "kappa", "theta", "xi"], non_negative))
        self._check(s0=positive, r=number, T=positive)
        rho = _checks.between("rho", self.rho, -1, 1)
        _checks.set_fields(self, rho=rho, x0=(self.s0, self.v0), correlation=((1, rho), (rho, 1)))

    def drift(self, x: Value, t: Value) -> Value:
        s, v = x
        return [self.r * s, self.kappa * (self.theta - v)]

    def diffusion(self, x: Value, t: Value) -> Value:
        s, v = x
        volatility = _safe_sqrt(v)
        return [volatility * s, self.xi * volatility]

    def add_drift(self, x: State, a: Sequence[Value], h: float) -> State:
        s, v = x
        return s + a[0] * h, self.theta + np.exp(-self.kappa * h) * (v - self.theta)


@dataclass(frozen=True)
class ClarkCameron(Model):
    """The Clark-Cameron model, dX1 = dW1 and dX2 = X1 dW2, with independent W1 and W2.

    It is the simplest SDE whose Milstein scheme needs Lévy areas. The underlying is X2, and payoffs
    are not discounted.

    Args:
        x1, x2: the initial values of X1 and X2.
        T: the final time.

    Example:
        >>> model = ml.ClarkCameron()
        >>> ml.is_commutative(model)
        False
        >>> ml.simulate(model, [[0.5, 0.0], [0.0, 2.0]])[-1]  # W1 moves, and then W2
        array([1.5, 4. ])
        >>> ml.simulate(model, [[0.0, 2.0], [0.5, 0.0]])[-1]  # the order matters
        array([1.5, 3. ])

    References:
        Chapters 9 to 11. Clark and Cameron (1980); Giles and Szpruch (2013).
    """

    x1: float = 1.0
    x2: float = 1.0
    T: float = 1.0
    initial_parameters = "x1", "x2"

    def __post_init__(self) -> None:
        self._check(x1=number, x2=number, T=positive)
        _checks.set_fields(self, x0=(self.x1, self.x2))

    def drift(self, x: Value, t: Value) -> Value:
        return [0, 0]

    def diffusion(self, x: Value, t: Value) -> Value:
        return [1.0, x[0]]

    def underlying_of(self, x: Any) -> Value:
        return x[1]


@dataclass(frozen=True)
class Basket(Model):
    """The two assets of Debrabant, Ghasemifard and Mattsson (2019). The underlying is X1 + X2.

    The equations are dX1 = r X1 dt + sigma1 X1 dW1 + sigma2 (X1 + X2) dW2 and dX2 = r X2 dt +
    sigma3 X2 dW1 + sigma4 X2 dW2, with independent W1 and W2.

    Args:
        x1, x2: the initial prices.
        r: the interest rate, at which payoffs are discounted.
        sigma1, sigma2, sigma3, sigma4: the volatilities in the equations above.
        T: the final time.
    """

    x1: float = 1.0
    x2: float = 1.0
    r: float = 0.2
    sigma1: float = 0.05
    sigma2: float = 0.1
    sigma3: float = 0.15
    sigma4: float = 0.2
    T: float = 1.0
    initial_parameters = "x1", "x2"

    def __post_init__(self) -> None:
        self._check(**{f"sigma{k}": non_negative for k in (1, 2, 3, 4)})
        self._check(x1=number, x2=number, r=number, T=positive)
        _checks.set_fields(self, x0=(self.x1, self.x2))

    def drift(self, x: Value, t: Value) -> Value:
        return self.r * x

    def diffusion(self, x: Value, t: Value) -> Value:
        x1, x2 = x
        return [[self.sigma1 * x1, self.sigma2 * (x1 + x2)], [self.sigma3 * x2, self.sigma4 * x2]]

    def underlying_of(self, x: Any) -> Value:
        return dot(x, (1.0, 1.0))


@dataclass(frozen=True)
class SDE(Model):
    """Your own model, dX = drift(X, t) dt + diffusion(X, t) dW.

    Write both functions for one path. Operators, `if`, `max`, `np.interp` and the elementary
    functions of NumPy and `math` are compiled. Anything else runs on the NumPy engine. The
    derivatives for Milstein's scheme are found automatically. For many correlated assets, let
    `diffusion` return d numbers and give a `correlation`. That is much faster than a matrix.

    Args:
        drift: the function `drift(x, t)`, whose result has the shape of x.
        diffusion: the function `diffusion(x, t)`. For d components and m Brownian motions, it
            returns a d-by-m matrix. If each component has its own Brownian motion, it may return d
            numbers instead.
        x0: the initial state, a number or a sequence of d numbers.
        T: the final time.
        correlation: the m-by-m correlation matrix of W; by default the identity.
        r: the rate at which payoffs are discounted.
        underlying: the quantity on which `Call` and the other built-in payoffs depend. It is the
            index of a component, or d weights for a weighted sum of the components.

    Example:
        >>> model = ml.SDE(lambda x, t: -x, lambda x, t: 0.5, x0=2.0)  # Ornstein-Uhlenbeck
        >>> problem = ml.Problem(model, lambda x: x, engine="numpy")
        >>> print(f"{ml.mlmc(problem, 0.003, seed=1).estimate:.1f}")  # the mean is 2 / e = 0.736
        0.7

    References:
        Chapters 2 and 26.
    """

    drift: Callable[[Value, Value], Value]
    diffusion: Callable[[Value, Value], Value]
    x0: float | Sequence[float]
    T: float = 1.0
    correlation: Any = None
    _: KW_ONLY
    r: float = 0.0
    underlying: int | Sequence[float] = 0

    def __post_init__(self) -> None:
        for name in ("drift", "diffusion"):
            if not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function of (x, t), got {getattr(self, name)!r}")
        self._check(T=positive, r=number)
        x0 = _numbers("x0", self.x0) if np.ndim(self.x0) else number("x0", self.x0)
        _checks.set_fields(self, x0=x0, underlying=_clean_underlying(self.underlying, np.size(x0)))
        if self.correlation is not None:
            _checks.set_fields(self, correlation=_clean_correlation(self.correlation))

    def underlying_of(self, x: Any) -> Value:
        return x[self.underlying] if isinstance(self.underlying, int) else dot(self.underlying, x)


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    if np.ndim(values) != 1 or len(values) == 0:
        raise ValueError(f"{name} must be a number or a flat sequence of numbers, got {values!r}")
    return tuple(number(f"{name}[{k}]", value) for k, value in enumerate(values))


def _clean_underlying(underlying: Any, d: int) -> int | tuple[float, ...]:
    if np.ndim(underlying) == 0 and (index := _checks.integer("underlying", underlying)) < d:
        return index
    if np.shape(underlying) == (d,):
        return _numbers("underlying", underlying)
    raise ValueError(f"underlying must be an index below {d} or {d} weights, got {underlying!r}")


def _clean_correlation(given: Any) -> tuple[tuple[float, ...], ...]:
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if not (
        matrix.ndim == 2
        and 0 < len(matrix) == len(matrix.T)
        and np.allclose(matrix, matrix.T)
        and np.allclose(np.diag(matrix), 1)
        and np.linalg.eigvalsh(matrix).min() > -1e-10
    ):
        raise ValueError(
            "correlation must be a symmetric, positive semi-definite matrix with ones on its "
            f"diagonal, such as [[1, 0.5], [0.5, 1]]; got {given!r}"
        )
    return tuple(map(tuple, matrix.tolist()))
