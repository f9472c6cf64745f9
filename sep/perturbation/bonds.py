"""Zero-coupon bonds of all maturities, by recursion on a solved rule (Andreasen, 2010), and the
parts of their yields and returns (Hördahl, Tristani and Vestin, 2007). Rates are logs, per period.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from sep.algebra.expression import Expr, apply
from sep.model.model import Array
from sep.perturbation.expressions import Market, read_ahead, read_discount_factor
from sep.perturbation.moments import ExactMoments
from sep.perturbation.view import SHOCK, View
from sep.settings import whole_number
from sep.solve.rules import point_of_rest

if TYPE_CHECKING:
    from xarray import Dataset

MATURITY, STATISTIC = "maturity", "statistic"


class _Curve:
    """Bonds under one discount factor. Arrays are (maturities from 1, Taylor coefficients)."""

    def __init__(self, market: Market, log_factor: Expr, longest: int) -> None:
        pricing = self._pricing = market.pricing
        self._factor = market.series([log_factor])
        prices = pricing.compounded(self._factor, longest, pricing.log_expected_exp)[:, 0]
        self._sold = pricing.tomorrow(prices[:-1])
        self._terms = np.arange(1, longest + 1)[:, None]
        self.yields = -prices[1:] / self._terms
        self.excess_returns = pricing.log_expected_exp(self._sold) - prices[1:] + prices[1]

    def term_premia(self) -> Array:
        """The yield, less that of a bond which is discounted at the short rate."""
        pricing = self._pricing
        safe = pricing.today(-self.yields[:1])
        neutral = pricing.compounded(safe, len(self.yields), pricing.log_expected_exp)[1:, 0]
        return self.yields + neutral / self._terms

    def prices_of_risk(self) -> Array:
        return -self._pricing.exposures(self._factor)[0] + 0.0

    def excess_returns_by_shock(self) -> Array:
        """At order 2: each innovation's price of risk times the bond's exposure to it."""
        return self._pricing.exposures(self._sold) * self.prices_of_risk()


class Bonds:
    """Named series for each maturity up to `longest`."""

    def __init__(self, market: Market, sdf: str, longest: int, inflation: str | None) -> None:
        self._market, self._longest = market, whole_number("maturity", longest, 1)
        self._log_factor = apply("log", read_discount_factor(market.model, sdf))
        nominal = self._curve = _Curve(market, self._log_factor, self._longest)
        self._series = {
            "yield": nominal.yields,
            "term_premium": nominal.term_premia(),
            "excess_return": nominal.excess_returns,
        }
        self._prices = {"price_of_risk": nominal.prices_of_risk()}
        if inflation is not None:
            self._series |= self._split(read_ahead(market.model, inflation, "inflation", "pi(+1)"))

    def _split(self, inflation: Expr) -> dict[str, Array]:
        market, pricing, nominal = self._market, self._market.pricing, self._curve
        real = _Curve(market, self._log_factor + inflation, self._longest)
        self._prices["real_price_of_risk"] = real.prices_of_risk()
        # What inflation alone would give, were it not priced.
        money = _Curve(market, -inflation, self._longest)
        flows = (pricing.today(real.yields[:1]), market.series([inflation]))
        terms = np.arange(1, self._longest + 1)[:, None]
        real_rate, expected_inflation = (
            pricing.compounded(flow, self._longest, pricing.expected)[1:, 0] / terms
            for flow in flows
        )
        return {
            "real_yield": real.yields,
            "expected_real_rate": real_rate,
            "real_premium": real.yields - real_rate,
            "expected_inflation": expected_inflation,
            "inflation_premium": nominal.yields - real.yields - money.yields,
            "convexity": money.yields - expected_inflation,
            "excess_real": real.excess_returns,
            "excess_inflation": nominal.excess_returns - real.excess_returns - money.excess_returns,
            "excess_convexity": money.excess_returns,
        }

    def view(self, maturities: Iterable[int]) -> View:
        """Series named like "yield[40]"."""
        chosen = list(maturities)
        names = [f"{name}[{n}]" for name in self._series for n in chosen]
        rows = [series[n - 1] for series in self._series.values() for n in chosen]
        return self._market.view(names, np.array(rows))

    def discount_factor(self) -> View:
        """Its conditional mean and variance."""
        pricing, short = self._market.pricing, self._curve.yields[:1]
        square = pricing.log_expected_exp(self._market.series([2 * self._log_factor]))
        mean, variance = pricing.exp(-short), pricing.exp(square) - pricing.exp(-2 * short)
        variance[:, 0] = 0  # not the rounding of a difference
        return self._market.view(["mean[sdf]", "variance[sdf]"], np.vstack([mean, variance]))

    def yield_curve(self) -> "Dataset":
        maturities = range(1, self._longest + 1)
        view = self.view(maturities)
        exact = ExactMoments(view)
        statistics = {
            "deterministic": view.levels,
            "risky": view.levels + point_of_rest(view.rule, pruned=True)[: len(view.names)],
            "mean": exact.mean,
            "std": exact.std,
            "autocorrelation": exact.autocorrelations(1)[0],
        }
        table = np.reshape(list(statistics.values()), (len(statistics), -1, self._longest))
        arrays = {
            **{name: ((STATISTIC, MATURITY), table[:, k]) for k, name in enumerate(self._series)},
            **{name: ((SHOCK,), prices) for name, prices in self._prices.items()},
            "excess_return_by_shock": ((MATURITY, SHOCK), self._curve.excess_returns_by_shock()),
        }
        coordinates = {STATISTIC: list(statistics), MATURITY: maturities, SHOCK: view.shocks}
        return view.dataset("yield curve", arrays, coordinates)
