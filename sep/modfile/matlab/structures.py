"""The fields of Dynare's own structures that files read: names, parameters, the steady state."""

import re
from collections.abc import Callable

import numpy as np

from sep.modfile.grammar.text import Span
from sep.modfile.reading.modfile import ModFile

_LISTS = {"endo": "var", "exo": "varexo", "param": "parameters"}
_POSITION = re.compile(
    r"""(?:strmatch|varlist_indices|strcmp|ismember)\(\s*
    (?:'(\w+)'\s*,\s*M_\.(endo|exo|param)_names\s*(?:,\s*'exact'\s*)?
      |M_\.(endo|exo|param)_names\s*,\s*'(\w+)'\s*)\)""",
    re.VERBOSE,
)
_VECTORS = {"oo_.steady_state": "var", "oo_.exo_steady_state": "varexo", "M_.params": "parameters"}


def resolved(file: ModFile, span: Span, lookup: Callable[[str], object]) -> Span:
    """The span with look-ups of a name as numbers, and those fields as ordinary matrices."""

    def position(match: re.Match[str]) -> str:
        name, names = match[1] or match[4], file.names(_LISTS[match[2] or match[3]])
        by_prefix = match[0].startswith("strmatch") and "'exact'" not in match[0]
        found = [
            k for k, x in enumerate(names, 1) if x == name or (by_prefix and x.startswith(name))
        ]
        return str(found[0]).ljust(len(match[0])) if len(found) == 1 else match[0]

    # Once a command that we skip has run, only Dynare knows what its structures hold.
    if file.last_run or "_." not in span.text:
        return span
    text = re.sub(r"\bfind(?=\((?:strcmp|ismember)\()", "    ", span.text)
    text = _POSITION.sub(position, text)
    for field, kind in _VECTORS.items():
        if field in text:
            values = [lookup(name) for name in file.names(kind)]
            column = [[value if isinstance(value, float) else np.nan] for value in values]
            file.matrices[field.replace(".", "_")] = np.array(column)
            text = text.replace(field, field.replace(".", "_"))
    return Span(text, span.start, span.source)
