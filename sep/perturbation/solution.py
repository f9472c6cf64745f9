"""`sep.perturb`: a model's perturbation, and all that follows from it."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from perturb import Rule
from sep.display.selection import Choice
from sep.errors import InputError, SepWarning, listed
from sep.inputs.options import choose_sample
from sep.model.model import Model
from sep.modfile.load import load
from sep.perturbation import moments, responses, rule_file
from sep.perturbation.bonds import Bonds
from sep.perturbation.expressions import Market
from sep.perturbation.frontier import hansen_jagannathan
from sep.perturbation.paths import Simulator, simulated
from sep.perturbation.view import View
from sep.perturbation.volatility import ConditionallyLinear
from sep.results.layout import PERIOD
from sep.settings import whole_number
from sep.solve.rules import rule

if TYPE_CHECKING:
    from xarray import Dataset


def perturb(
    model: Model | str | os.PathLike[str], *, order: int = 2, scale_shocks: float = 1.0
) -> "Perturbation":
    """Solve a model by perturbation of order 1 to 4 around its deterministic steady state."""
    model = load(model, scale_shocks=scale_shocks)
    solved = rule(model, order)
    if model.bounds:
        names = listed(f"'{bound.name}'" for bound in model.bounds)
        message = f"perturbation ignores bounds, and keeps the steady-state branch of {names}"
        warnings.warn(message, SepWarning, stacklevel=2)
    if model.announced.any():
        message = "perturbation ignores the announced paths of varexo_det; `sep path` follows them"
        warnings.warn(message, SepWarning, stacklevel=2)
    levels = model.steady_state[: len(model.variables)]
    return Perturbation(solved, View(model, solved, model.variables, levels))


class Perturbation:
    """What `sep.perturb` returns. `sep.summarize` and `sep.plot` take each Dataset that it gives.

    `variables` limits a result to those names. `sdf`, `inflation` and `returns` are text in the
    syntax of the model block, from today to next period; they may use the file's `#` locals.
    """

    def __init__(self, solved: Rule, view: View) -> None:
        self._rule, self._view, self._market = solved, view, Market(view.model, solved)

    def __repr__(self) -> str:
        return f"<Perturbation of order {self.order} of {self.model.name}>"

    @property
    def model(self) -> Model:
        return self._view.model

    @property
    def order(self) -> int:
        return self._rule.order

    def rules(self) -> dict[str, Any]:
        """The derivatives of the rule as arrays, under Dynare's names: ghx, ghu, ghs2 and so on."""
        return rule_file.described(self.model, self._rule)

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `rules` as JSON. Another file of that name is moved aside, unless `overwrite`."""
        rule_file.write(self.rules(), out, overwrite)

    def steady_states(self, *, pruned: bool = True, variables: Choice = None) -> "Dataset":
        """`deterministic`; `constant`, the rule's value there; `risky`, where it comes to rest."""
        return moments.steady_states(self._view.choose(variables), pruned)

    def simulate(
        self,
        *,
        periods: int | None = None,
        shocks: Any = None,
        seed: int = 0,
        replications: int = 1,
        burn_in: int = 0,
        initial: Any = None,
        pruned: bool = True,
        variables: Choice = None,
    ) -> "Dataset":
        """Paths on the draws of `sep.simulate`, and in its layout. An explosion is a SolveError."""
        view = self._view.choose(variables)
        sample = choose_sample(self.model, periods, shocks, seed, replications, burn_in, initial)
        method = f"{'pruned' if pruned else 'unpruned'} perturbation of order {self.order}"
        return simulated(view, sample, Simulator(view, self._rule, initial, pruned), method)

    def responses(
        self, *, periods: int = 40, size: float = 1.0, pruned: bool = True, variables: Choice = None
    ) -> "Dataset":
        """To `size` standard deviations of each shock, from the risky steady state.

        The `total` is the sum of `first_order`, `second_order`, ... and `risk`, if pruned.
        """
        view = self._view.choose(variables)
        channels = responses.rule_channels(view, pruned)
        return responses.responses(view, periods, size, channels)

    def moments(self, *, lags: int = 5, variables: Choice = None) -> "Dataset":
        """The pruned rule's exact `mean`, `std`, `covariance` and `autocorrelation`."""
        return moments.moments(self._view.choose(variables), lags)

    def variance_shares(self, *, variables: Choice = None) -> "Dataset":
        """`amplification`, `risk` and `interaction` sum to 1; `first_order` is in the first."""
        return moments.variance_shares(self._view.choose(variables))

    def moving_average(self, *, lags: int = 10, variables: Choice = None) -> "Dataset":
        """The coefficients of each product of past shocks, with lags from 0."""
        return responses.moving_average(self._view.choose(variables), lags)

    def yield_curve(
        self, sdf: str, *, maturity: int = 40, inflation: str | None = None
    ) -> "Dataset":
        """Yields, term premia and excess returns up to `maturity`, and prices of risk by shock.

        With log `inflation`, also their real and nominal parts.
        """
        return Bonds(self._market, sdf, maturity, inflation).yield_curve()

    def with_bonds(
        self, sdf: str, *, maturities: int | Iterable[int] = 40, inflation: str | None = None
    ) -> "Perturbation":
        """This solution with the series of `yield_curve` as variables, named like "yield[40]"."""
        asked = maturities if isinstance(maturities, Iterable) else [maturities]
        chosen = sorted({whole_number("maturity", each, 1) for each in asked})
        if not chosen:
            raise InputError("name at least one maturity")
        bonds = Bonds(self._market, sdf, chosen[-1], inflation)
        added = bonds.view(chosen).beside(bonds.discount_factor())
        return Perturbation(self._rule, self._view.beside(added))

    def price_and_quantity(self, sdf: str, *, maturity: int = 40, **sample: Any) -> "Dataset":
        """A simulated `term_premium` as `price_of_risk`, Var(M)/E(M), times `quantity_of_risk`.

        `sample` holds options of `simulate`.
        """
        if self.order < 2:
            raise InputError("risk has no price at order 1; use --order 2 or more")
        names = [f"term_premium[{maturity}]", "variance[sdf]", "mean[sdf]"]
        paths = self.with_bonds(sdf, maturities=maturity).simulate(variables=names, **sample)
        premium, variance, mean = (paths[name].drop_attrs() for name in names)
        arrays = {
            "term_premium": premium,
            "sdf_variance": variance,
            "price_of_risk": variance / mean,
            "quantity_of_risk": premium * mean / variance,
        }
        kind = "price and quantity of risk"
        return self._view.dataset(kind, arrays, {PERIOD: paths[PERIOD]}, maturity=maturity)

    def hansen_jagannathan(
        self, sdf: str, *, returns: Sequence[str] = (), data: Any = None
    ) -> "Dataset":
        """The discount factor's `sdf_mean` and `sdf_std`, beside the `bound` on the latter.

        The bound, and its `frontier` over all means, come from gross `returns` in the model, or
        from observed ones in `data`: a CSV file or a table, with a column an asset.
        """
        return hansen_jagannathan(self._market, sdf, returns, data)

    def conditionally_linear(self) -> ConditionallyLinear:
        """The solution with exact exogenous processes and time-varying risk, at any `order`."""
        return ConditionallyLinear(self.model)
