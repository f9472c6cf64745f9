// sep path unit_root_level.mod --shocks e=0.1@3 --out o.csv
// Right: initval picks the level of a unit root, so b = 5 and c = 1.2 in period 1, as in Dynare 5.3.
var b c;
varexo e;
model;
  c = c(+1);
  b = 1.04*b(-1) + 1 + e - c;
end;
initval; b = 5; c = 1; end;
steady;
shocks; var e; stderr 0.1; end;
perfect_foresight_setup(periods=10);
perfect_foresight_solver;
