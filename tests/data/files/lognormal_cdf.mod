// MATLAB's own logncdf, declared as an external function, as in financial-accelerator models.
// RIGHT (closed form): logncdf(x, m, s) = normcdf((log(x) - m)/s), so fail = 0.5 at rest and 0.797885*u on impact.
var cut fail;
varexo u;
external_function(name=logncdf, nargs=3);
model;
  log(cut) = 0.5*log(cut(-1)) + u;
  fail = logncdf(cut, 0, 0.5);
end;
initval; cut = 1; fail = 0.5; end;
shocks; var u; stderr 0.01; end;
stoch_simul(order=1, irf=0);
