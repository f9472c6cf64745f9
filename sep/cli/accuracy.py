"""`sep accuracy`."""

from typing import Annotated, Any

import sep
from sep.cli import options
from sep.cli.options import (
    METHOD,
    OUTPUT,
    Horizons,
    Hybrids,
    Orders,
    Texts,
    listed,
    option,
    settings,
)
from sep.cli.outcome import Presentation

MEASURE = "Measure"


def accuracy(
    *,
    source: options.ModelFlags,
    dropped: options.BoundFlags,
    units: Annotated[
        Texts,
        option(
            "--units",
            "NAME",
            "An error is the relative change in this variable that would remove it. Of several, "
            "each equation takes the first that it holds.",
            MEASURE,
            "a share of the equation's largest term",
        ),
    ] = None,
    check_quadrature: Annotated[
        str | None,
        option(
            "--check-quadrature",
            "RULE",
            "The rule of the expectation that measures the errors.",
            MEASURE,
            "one that is finer than the methods' own",
        ),
    ] = None,
    check_nodes: Annotated[
        int | None,
        option(
            "--check-nodes",
            "N",
            "Its nodes a shock.",
            MEASURE,
            "more than the method's; 7 for one shock",
        ),
    ] = None,
    target: Annotated[
        float, option("--target", "E", "The mean error that a setting must meet.", MEASURE, "1e-5")
    ] = 1e-5,
    target_max: Annotated[
        float | None, option("--target-max", "E", "The largest error that it may have.", MEASURE)
    ] = None,
    order: Orders = None,
    hybrid: Hybrids = None,
    horizon: Horizons = None,
    quadrature: Annotated[
        Texts,
        option(
            "--quadrature",
            "RULE,RULE",
            "Among gauss-hermite, unscented and aligned.",
            METHOD,
            "gauss-hermite for one shock, else unscented",
        ),
    ] = None,
    nodes: Annotated[
        Texts, option("--nodes", "N,N", "The method's nodes a shock.", METHOD, "3")
    ] = None,
    tree: Annotated[
        Texts, option("--tree", "sparse,full", "Which nodes fork.", METHOD, "sparse")
    ] = None,
    perturbation: Annotated[
        Texts,
        option(
            "--perturbation",
            "K,K",
            "Measure perturbation rules of these orders; with --order, beside the extended path.",
            METHOD,
        ),
    ] = None,
    unpruned: Annotated[bool, option("--unpruned", None, "Do not prune them.", METHOD)] = False,
    method: options.MethodFlags,
    draws: options.DrawFlags,
    workers: options.BackendFlags,
    out: Annotated[
        str | None, option("--out", "F.csv", "Save the table of equations.", OUTPUT)
    ] = None,
    overwrite: options.Overwrite = False,
    plot: Annotated[
        str | None, option("--plot", "FILE", "A .png, .pdf or .svg.", OUTPUT, "MODEL_accuracy.png")
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """Measure Euler-equation errors, and set the error of several settings against their cost."""
    model = dropped.apply(source.load())
    lists = {"order": order, "hybrid": hybrid, "horizon": horizon, "quadrature": quadrature}
    lists |= {"nodes": nodes, "tree": tree, "perturbation": perturbation}
    given: dict[str, Any] = {name: settings(texts) for name, texts in lists.items() if texts}
    given |= draws.given() | method.given() | workers.given()
    given |= {"units": listed(units), "check_nodes": check_nodes, "pruned": not unpruned}
    given |= {"target": target, "target_max": target_max, "check_quadrature": check_quadrature}
    picture = plot or f"{model.name}_accuracy.png"
    Presentation(None, picture, quiet).run(
        sep.accuracy, model, out=out, overwrite=overwrite, **given
    )
