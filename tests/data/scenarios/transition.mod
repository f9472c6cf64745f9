// From little capital: initval is no steady state.
@#include "growth.inc"
initval; k = 0.3; g = 0.1; end;
endval; k = 2; c = 1; y = 1; end;
steady;
perfect_foresight_setup(periods=60);
perfect_foresight_solver;
