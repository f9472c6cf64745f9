// sep path two_inequalities.mod --shocks e=-3@1 --periods 2 --out o.csv
// Right: i = 0, 1 with al = 2, 0; or a refusal that names 'Floor', whose left side is a comparison.
var i al;
varexo e;
model;
  i = 1 + e + al;
  [name='Floor']
  i >= 0 ⟂ al >= 0;
end;
shocks; var e; stderr 1; end;
