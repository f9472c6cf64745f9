"""How large each stage of a fit is. It depends on the model's size, and not on the machine."""

from dataclasses import dataclass, replace

import numpy as np

MOST_PRODUCTS = 1400
FEW_STATES = 5
ANCHORED = 0.01


@dataclass(frozen=True, kw_only=True)
class Effort:
    products: int
    points: int
    nodes: int
    reach: float
    """Of the nodes, in standard deviations."""
    ridge: float
    widest: float
    """The largest multiple of the model's shocks in the cloud."""
    jitter: float
    """As a share of each state's standard deviation."""
    settled: float = 0.5
    """The iteration ends at a step below this share of what the basis leaves unexplained."""
    trimmed: float = 0.0
    """The share of the cloud, its deepest, that is left out."""
    anchored: float = 0.0
    """The share, its deepest, that for the most part keeps the expectations with which it began."""
    thrift: float = 0.0
    """Lessens the weight of deep points, on which a basis that is too small would spend itself."""

    def tamer(self) -> "Effort":
        """For a second try: less free to follow the solution where it runs away."""
        return replace(self, widest=1.0, anchored=ANCHORED + 3 * self.anchored)

    def coarse(self) -> "Effort":
        """With as few nodes as a rule can have, which is enough for a Jacobian."""
        return replace(self, nodes=1, reach=3.6)

    def richer(self) -> "Effort":
        products, points = 2 * self.products, 5 * self.points // 2
        return replace(self, products=products, points=points, ridge=self.ridge / 5)

    def work(self, passes: int) -> float:
        return passes * self.points * (self.nodes + 30) * (self.products + 900)


def efforts(inputs: int, shocks: int, most_products: int = MOST_PRODUCTS) -> list[Effort]:
    """For raising the risk, and for each of two refinements."""
    products, fewest = min(50 * inputs + 8 * inputs**2, most_products), max(21, 3 * shocks)
    points, has_many = max(14 * products, 1500), inputs > FEW_STATES
    last = Effort(
        products=products,
        points=points,
        nodes=int(np.clip(240_000 / points, fewest + 8, 201)),
        reach=5.0,
        ridge=2e-5,
        widest=1 + 0.8 / max(inputs, 1) if inputs <= 2 else 1.1,
        jitter=0.07,
        settled=0.5 if has_many else 0.2,
        thrift=0.3 * has_many,
    )
    part, nodes = min(products // 2, 400), max(last.nodes // 2, fewest)
    middle = replace(last, products=part, points=max(14 * part, 750), nodes=nodes, reach=4.6)
    rough = Effort(
        products=min(12 + 8 * inputs, 100),
        points=600 + 60 * inputs,
        nodes=fewest,
        reach=4.2,
        ridge=2e-3,
        widest=1.1,
        jitter=0.2,
        trimmed=1e-3,
    )
    return [rough, replace(middle, ridge=8e-5, settled=0.5), last]
