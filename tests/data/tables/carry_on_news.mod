// sep path carry_on_news.mod --shocks e=1@1 --shocks e=2@2 --periods 2 --out first.csv
// sep path carry_on_news.mod --initial first.csv --shocks e=1@3 --periods 3 --out o.csv
// Right: a = 1, 2.5, 1.25, which are periods 3 to 5 of the unbroken run; or a warning that the past
// values of e are lost.
var a;
varexo e;
model;
  a = 0.5*a(-1) + e(-2);
end;
shocks; var e; stderr 1; end;
