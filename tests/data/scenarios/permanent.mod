// The tax rises for ever, from period 4.
@#include "growth.inc"
initval; tax = 0.1; g = 0.2; k = 2; c = 1; y = 1; end;
steady;
endval; tax = 0.3; end;
steady;
shocks; var tax; periods 1:3; values 0.1; end;
perfect_foresight_setup(periods=60);
perfect_foresight_solver;
