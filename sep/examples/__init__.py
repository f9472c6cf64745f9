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
        "disaster_risk": "Andreasen's yield curve, with stochastic volatility or GARCH",
        "growth_volatility": "Neoclassical growth with a time-varying variance",
        "investment_floor": "Real business cycles with a floor on investment",
        "nk_zlb": "The smallest New Keynesian model with a zero lower bound",
        "rudebusch_swanson": "Epstein-Zin term premium with a zero lower bound, for episodes",
        "term_premium_zlb": "The same model, calibrated for long simulations",
        "volatility_risk": "Risk-sensitive business cycles with stochastic volatility",
        "yield_curve_habit": "Habits, sticky prices and bonds of up to 40 quarters",
    }
