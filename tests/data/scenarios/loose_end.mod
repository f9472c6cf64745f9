// The terminal values are no steady state, and come early.
@#include "growth.inc"
initval; k = 2; c = 1; y = 1.2; tax = 0.1; end;
endval; c = 1.3; tax = 0; end;
perfect_foresight_setup(periods=12);
perfect_foresight_solver;
