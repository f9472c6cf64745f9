"""What a file says about data: the series, their errors, and where to find them."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Observations:
    series: tuple[str, ...] = ()
    """The variables after `varobs`."""
    errors: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """The covariances of the measurement errors, by names in alphabetical order."""
    options: Mapping[str, str] = field(default_factory=dict)
    """`datafile`, `first_obs`, `last_obs`, `nobs` and `presample`, as they are written."""
    unread: tuple[str, ...] = ()
    """What would change the meaning of the data in Dynare, and is skipped."""
