// A growth model with a tax on output that is paid back, and government spending.
var c k y;
varexo tax g;
parameters alpha beta delta;
alpha = 0.3;
beta = 0.95;
delta = 0.1;
model;
  y = k(-1)^alpha;
  c + k + g = y + (1-delta)*k(-1);
  1/c = beta/c(+1)*((1-tax(+1))*alpha*y(+1)/k + 1 - delta);
end;
