// sep path carry_on_expectation.mod --shocks e=1@1 --shocks e=2@2 --periods 2 --out first.csv
// sep path carry_on_expectation.mod --initial first.csv --periods 2 --out o.csv
// Right: p = 1.25, 0.625, which are periods 3 and 4 of the unbroken run; or a warning.
var x p;
varexo e;
model;
  x = 0.5*x(-1) + e;
  p = EXPECTATION(-1)(x);
end;
shocks; var e; stderr 1; end;
