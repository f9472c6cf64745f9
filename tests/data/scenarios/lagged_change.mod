// A permanent change in an exogenous variable that has lags and leads.
var x p;
varexo u;
model;
  x = 0.5*x(-1) + 0.2*x(-3) + 0.1*u + 0.2*u(-2);
  p = 0.4*p(+1) + 0.3*p(+2) + x^2 + u(+2) - 0.1*STEADY_STATE(x);
end;
initval; u = 1; x = 1; p = 6; end;
steady;
endval; u = 2; end;
steady;
perfect_foresight_setup(periods=100);
perfect_foresight_solver;
