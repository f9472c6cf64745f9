"""How large each stage of a fit is. It depends on the model's size, and not on the machine."""

from dataclasses import dataclass, replace

import numpy as np

MOST_PRODUCTS = 660
FEW_STATES = 5
ANCHORED = 0.01
_FAR_STRAY = 2.0
"""A bound can press a few states into so thin a sheet that the next period lies far off it."""
_APPROACH = ((0.3, 3), (0.45, 3), (0.6, 2), (1.0, 2))
"""The share of the last stage's size, and the descents."""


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
    stray: float = 0.6
    """The same for the points that are jittered most."""
    settled: float = 0.5
    """The iteration ends at a step below this share of what the basis leaves unexplained."""
    trimmed: float = 0.0
    """The share of the cloud, its deepest, that is left out."""
    anchored: float = 0.0
    """The share, its deepest, that for the most part keeps the expectations with which it began."""
    thrift: float = 0.0
    """Lessens the weight of deep points, on which a basis that is too small would spend itself."""
    robust: bool = False
    """Whether wild points count for less. With more states, the rim needs all its weight."""
    tuned: bool = False
    """Whether the atoms are turned and shifted to suit the expectations."""
    descents: int = 0
    """If any, so many steps lessen the fit's error, in place of a search for a fixed point."""

    def approach(self) -> list["Effort"]:
        """Up to this size, without a fixed point. The cloud has to follow, so it takes stages."""
        return [
            replace(
                self,
                products=int(share * self.products),
                points=int(share * self.points),
                nodes=self.nodes - 5,
                ridge=4 * self.ridge,
                thrift=0.0,
                descents=descents,
            )
            for share, descents in _APPROACH
        ]

    def tries(self) -> list["Effort"]:
        """Each has new draws. The last is less free to follow the solution where it runs away."""
        tame = replace(self, widest=1.0, descents=0, anchored=ANCHORED + 3 * self.anchored)
        if self.robust:
            return [self, replace(self, stray=_FAR_STRAY), tame]
        return [self, self, tame] if self.descents else [self, tame]

    def coarse(self) -> "Effort":
        """With as few nodes as a rule can have, which is enough for a Jacobian."""
        return replace(self, nodes=1, reach=3.6)

    def richer(self) -> "Effort":
        products, points = 2 * self.products, 5 * self.points // 2
        return replace(self, products=products, points=points, ridge=self.ridge / 5)

    def finest(self) -> "Effort":
        """What more products add would otherwise go to states that hardly ever occur."""
        return replace(self.richer(), thrift=0.5, jitter=0.04)

    def work(self, passes: float) -> float:
        return passes * self.points * (self.nodes + 30) * (self.products + 900)


def efforts(inputs: int, shocks: int, most_products: int = MOST_PRODUCTS) -> list[Effort]:
    """For raising the risk, and for each of two refinements."""
    products, fewest = min(50 * inputs + 8 * inputs**2, most_products), max(21, 3 * shocks)
    has_many = inputs > FEW_STATES
    each = 24 if has_many else 14
    points = max(each * products, 1500)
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
        robust=inputs <= 3,
        tuned=True,
    )
    part, nodes = min(products // 2, 400), max(last.nodes // 2, fewest)
    middle = replace(last, products=part, points=max(each * part, 750), nodes=nodes, reach=4.6)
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
    return [rough, replace(middle, ridge=8e-5, settled=0.5, tuned=False), last]
