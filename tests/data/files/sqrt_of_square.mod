// sep path sqrt_of_square.mod --out o.csv
// Right: p = 1, 1.5, 1.75, as in Dynare 5.3; or a refusal that names the equation.
var x p;
varexo e;
model;
  x = 0.5*x(-1) + e;
  p = (sqrt(x^2) + x)/2;
end;
shocks; var e; periods 1:3; values 1; end;
perfect_foresight_setup(periods=20);
perfect_foresight_solver;
