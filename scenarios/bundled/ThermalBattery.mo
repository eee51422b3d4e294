model ThermalBattery "A battery whose losses heat it, and which gives less power when it is hot"
  parameter Real capacity(unit = "kW.h", min = 1e-6) = 50;
  parameter Real P_rated(unit = "W", min = 1e-6) = 40000;
  parameter Real soc_start(unit = "1", min = 0, max = 1) = 0.5;
  parameter Real loss_share(unit = "1", min = 0, max = 0.5) = 0.06 "Lost at rated power";
  parameter Real heat_capacity(unit = "J/K", min = 1) = 200000;
  parameter Real cooling(unit = "W/K", min = 0) = 30;
  parameter Real T_start(unit = "degC") = 25;
  parameter Real T_derate(unit = "degC") = 35 "Above this, the power limit falls";
  parameter Real T_stop(unit = "degC") = 45 "Here it reaches zero";
  input Real P_set(unit = "W", start = 0) "Discharging is positive";
  input Real T_ambient(unit = "degC", start = 25);
  output Real P(unit = "W") "At the terminals";
  output Real P_max(unit = "W");
  output Real soc(unit = "1", start = soc_start, fixed = true);
  output Real T(unit = "degC", start = T_start, fixed = true);
protected
  Real loss(unit = "W");
equation
  P_max = P_rated * min(max((T_stop - T) / (T_stop - T_derate), 0), 1);
  // Within the last percent of empty or full, the power tapers off.
  P = min(max(P_set, -P_max * min(max((1 - soc) / 0.01, 0), 1)), P_max * min(max(soc / 0.01, 0), 1));
  loss = loss_share * P ^ 2 / P_rated;
  der(soc) = -(P + loss) / (3.6e6 * capacity);
  heat_capacity * der(T) = loss - cooling * (T - T_ambient);
end ThermalBattery;
