// A variable that is only reported (lvol feeds nothing) is undefined on some nodes, and stops the whole run.
// RIGHT (closed form): vol = 0.002 + 0.7*vol(-1) + 0.005*w and p = vol/(1-0.9*0.7) + 0.9*0.002/((1-0.9)*(1-0.9*0.7))
// for every draw; only lvol is undefined, in the periods where vol < 0.
var vol p lvol;
varexo w;
model;
  vol = 0.002 + 0.7*vol(-1) + 0.005*w;
  p = 0.9*p(+1) + vol;
  lvol = log(vol);
end;
steady_state_model; vol = 0.002/0.3; p = vol/0.1; lvol = log(vol); end;
shocks; var w; stderr 1; end;
stoch_simul(order=2, irf=0, nograph);
