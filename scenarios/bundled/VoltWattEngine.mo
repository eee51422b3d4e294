model VoltWattEngine "An engine that follows its set-point with a lag, and cuts its power at a high voltage"
  parameter Real tau(unit = "s", min = 1e-3) = 30 "Of the engine's lag";
  parameter Real v_start(unit = "1") = 1.04 "Above this voltage, in pu, it cuts its power";
  parameter Real v_stop(unit = "1") = 1.10 "Here its power reaches zero";
  input Real P_set(unit = "W", start = 0);
  input Real v(unit = "1", start = 1) "At its bus, in pu";
  output Real share(unit = "1") "Of the set-point that the voltage allows";
  output Real P(unit = "W", start = 0, fixed = true);
equation
  share = min(max((v_stop - v) / (v_stop - v_start), 0), 1);
  tau * der(P) = share * P_set - P;
  annotation(experiment(StopTime = 86400, Interval = 1));
end VoltWattEngine;
