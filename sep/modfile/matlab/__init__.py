"""As much of MATLAB as feeds numbers into a model. Nothing is ever executed."""
