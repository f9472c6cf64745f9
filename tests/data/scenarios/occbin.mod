// A linear model with a bound, in which OccBin is exact, and several surprises.
var y pi r shadow d;
varexo e;
model;
  y = y(+1) - (r - pi(+1) - 0.01) + d;
  pi = 0.99*pi(+1) + 0.05*y;
  shadow = 0.5*shadow(-1) + 0.5*(0.01 + 1.5*pi + 0.5*y);
  [name='policy', relax='ZLB']
  r = shadow;
  [name='policy', bind='ZLB']
  r = 0;
  d = 0.8*d(-1) + e;
end;
occbin_constraints;
  name 'ZLB'; bind shadow <= 0; relax shadow > 0;
end;
steady_state_model; y = 0; pi = 0; d = 0; r = 0.01; shadow = r; end;
shocks; var e; stderr 0.005; end;
steady;
shocks(surprise); var e; periods 1 3 12; values -0.015 -0.005 -0.02; end;
occbin_setup;
occbin_solver(simul_periods=20, simul_check_ahead_periods=200);
