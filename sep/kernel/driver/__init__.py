"""The loops around the generated code, in numba. One compiled copy serves every model."""
