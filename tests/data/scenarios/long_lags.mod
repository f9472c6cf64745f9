// Long lags and leads, of variables and of shocks.
var x p;
varexo u;
model;
  x = 0.5*x(-1) + 0.2*x(-3) + 0.1*u + 0.2*u(-2);
  p = 0.4*p(+1) + 0.3*p(+2) + x^2 + u(+2);
end;
initval; u = 1; x = 1; p = 6; end;
steady;
histval; x(0) = 2; x(-1) = 1.5; x(-2) = 0.5; u(0) = 3; end;
shocks; var u; periods 2 5:6; values 0 1.5; end;
perfect_foresight_setup(periods=60);
perfect_foresight_solver;
