// An announced slump takes the rate to its bound.
var y pi r;
varexo natural;
model;
  y = y(+1) - (r - pi(+1) - natural);
  pi = 0.99*pi(+1) + 0.05*y;
  r = max(0, 0.5*r(-1) + 0.5*(0.01 + 1.5*pi + 0.5*y));
end;
initval; natural = 0.01; r = 0.01; end;
steady;
shocks; var natural; periods 3:8; values -0.01; end;
perfect_foresight_setup(periods=60);
perfect_foresight_solver;
