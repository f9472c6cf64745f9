// A file meant for order=1, whose shock is "1" so that responses read as per cent.
// RIGHT (Dynare 5.3): on impact cons 0.400767, cap and inv 1.460398, linv 3.683139.
var cons cap inv tfp linv;
varexo u;
parameters share disc wear;
share = 0.3; disc = 0.98; wear = 0.05;
model;
  cons + inv = exp(tfp)*cap(-1)^share;
  cap = (1-wear)*cap(-1) + inv;
  cons(+1)/cons = disc*(share*exp(tfp(+1))*cap^(share-1) + 1 - wear);
  tfp = 0.8*tfp(-1) + u;
  linv = log(inv);
end;
steady_state_model;
  tfp = 0; cap = (share/(1/disc-1+wear))^(1/(1-share)); inv = wear*cap; cons = cap^share - inv; linv = log(inv);
end;
shocks; var u; stderr 1; end;
stoch_simul(order=1, irf=4, nograph);
