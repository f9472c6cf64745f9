"""From a Model to machine code: trace, plan the LU, emit, cache."""
