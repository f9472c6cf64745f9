"""From the text of a .mod file to a Model: macros, grammar, MATLAB, steady state."""
