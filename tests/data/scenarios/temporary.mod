// Spending is high in periods 3 to 5, and the tax is doubled in period 8.
@#include "growth.inc"
initval; tax = 0.1; g = 0.2; k = 2; c = 1; y = 1; end;
steady;
shocks; var g; periods 3:5; values 0.3; end;
mshocks; var tax; periods 8; values 2; end;
perfect_foresight_setup(periods=60);
perfect_foresight_solver;
