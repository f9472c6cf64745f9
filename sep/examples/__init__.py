"""The bundled models."""

from pathlib import Path

FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The names that stand for a model wherever a path is expected."""
    return sorted(path.stem for path in FOLDER.glob("*.mod"))


def descriptions() -> dict[str, str]:
    """A line on each bundled model."""
    return {
        "asset_price": "Burnside's Lucas tree, which has a closed form",
        "borrowing_limit": "A consumer who may owe at most a multiple of income",
        "disaster_risk": "Andreasen's yield curve, with stochastic volatility or GARCH",
        "growth_volatility": "Neoclassical growth with a time-varying variance",
        "investment_floor": "Real business cycles with a floor on investment",
        "medium_nk": "A medium-scale New Keynesian model with seven shocks and a zero lower bound",
        "nk_smoothing": "A small New Keynesian model whose rule remembers the notional rate",
        "nk_zlb": "The smallest New Keynesian model with a zero lower bound",
        "rudebusch_swanson": "Epstein-Zin term premium with a zero lower bound, for episodes",
        "sudden_stop": "Bianchi's small open economy with a collateral constraint",
        "term_premium_zlb": "The model of rudebusch_swanson, calibrated for long simulations",
        "volatility_risk": "Risk-sensitive business cycles with stochastic volatility",
        "yield_curve_habit": "Habits, sticky prices and bonds of up to 40 quarters",
    }
