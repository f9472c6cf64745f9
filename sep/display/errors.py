"""What a summary says of how wrong its result may be."""

from collections.abc import Iterator, Sequence

from xarray import Dataset

from sep.errors import listed
from sep.results import layout


def method_error(result: Dataset, variable: str) -> float | None:
    return result[layout.variables(result)[variable]].attrs.get(layout.METHOD_ERROR)


def method_notes(result: Dataset, variables: Sequence[str] = ()) -> Iterator[str]:
    """With the estimated error of each of `variables`, where the result has one."""
    yield from result.attrs.get("fit", "").splitlines()
    errors = [f"{x} {error:.1g}" for x in variables if (error := method_error(result, x))]
    if errors:
        yield f"The method's mean absolute error is about: {listed(errors, 12)}."
    if bounds := result.attrs.get(layout.IN_REACH):
        yield (
            f"The published method leaves out most of the risk of reaching a bound ({bounds}), so "
            "it can misstate by far how often that binds and what it does; --hybrid fitted "
            "takes that risk in."
        )
