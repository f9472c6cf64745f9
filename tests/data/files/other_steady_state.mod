// sep path other_steady_state.mod --periods 300 --out o.csv
// Right: the model only looks back, so k = 2.2192, 2.24006677, 2.2626899, ... and tends to 3.
var k;
varexo e;
model;
  k = k(-1) - 0.1*(k(-1) - 1)*(k(-1) - 2)*(k(-1) - 3) + e;
end;
initval; k = 1; end;
steady;
histval; k(0) = 2.2; end;
shocks; var e; stderr 0.01; end;
