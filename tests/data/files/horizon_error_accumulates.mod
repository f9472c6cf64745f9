// A linear model, so every method should give the same path.
// RIGHT (closed form): q = z/(1 - disc*keep), so stock = 0.999*stock(-1) + w, whatever u is.
var z q stock;
varexo u w;
parameters disc keep;
disc = 0.93; keep = 0.998;
model(linear);
  z = keep*z(-1) + u;
  q = disc*q(+1) + z;
  stock = 0.999*stock(-1) + q - z/(1 - disc*keep) + w;
end;
shocks; var u; stderr 1; var w; stderr 0.1; end;
stoch_simul(order=1, irf=0);
