// Parameters come from a data file beside the model (public files use .txt and .mat).
// RIGHT (closed form): keep = 0.8, disc = 0.5, so x = u/(1 - 0.4) = 1.666667*u on impact.
var x z;
varexo u;
parameters keep disc;
stored = load('values.txt');
keep = stored(1);
disc = stored(2);
model(linear);
  x = disc*x(+1) + z;
  z = keep*z(-1) + u;
end;
shocks; var u; stderr 0.01; end;
stoch_simul(order=1, irf=0);
