"""Limits on a model file, far above real use, so that a runaway file is refused quickly."""

FILE_BYTES = 10_000_000
EXPANDED_CHARACTERS = 10_000_000
LINES = 300_000
"""In one file."""
STATEMENTS = 50_000
MACRO_STEPS = 1_000_000
"""Directives, lines and operations that the macro processor carries out, in all."""
MACRO_ITEMS = 1_000_000
"""Items in one macro value, nested ones included."""
MACRO_NESTING = 50
"""Includes, loops and conditionals inside one another."""
NESTING = 200
"""Operations inside one another in an expression; a sum or product of any length is one."""
SHIFT = 1_000
"""The longest lead or lag."""
UNKNOWNS = 5_000
"""Variables, hidden ones included; also shocks."""
PERIOD = 100_000
"""The last period of a deterministic shock; also their number."""
MATRIX_ENTRIES = 250_000
"""Entries in one of MATLAB's matrices; a larger one is left unknown."""
LOOP_STEPS = 20_000
"""Statements that MATLAB loops may carry out in all. Longer loops are skipped."""
