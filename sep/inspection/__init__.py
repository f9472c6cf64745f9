"""`sep check`: whether a model can be simulated."""
