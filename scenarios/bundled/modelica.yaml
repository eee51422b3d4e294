# The scenario low-voltage with no re-planning. The dairy's engine is VoltWattEngine.mo, which cuts its power by
# the voltage of the step before. Its controller does not know that. The engine's data is made up: see DATA.md.
format: 1
name: modelica
description: >-
  A Modelica engine that reacts to its bus voltage. Needs --allow-code, the extra fmi and OpenModelica's omc.
  Belgian forecasts (Elia, CC BY 4.0) and prices (Bundesnetzagentur | SMARD.de, CC BY 4.0).
seed: 0
time: {start: 2025-02-18, timezone: Europe/Brussels}

network:
  source: pandapower:create_kerber_landnetz_freileitung_1
  voltage_limits_pu: [0.95, 1.05]
  load_profile: {file: belgium-four-weeks.csv, column: load_forecast, scale: 0.15}  # of 8 kW a house

market:  # EUR/kWh and kW; buying costs a grid fee of 0.04 on top
  buy_price: {file: belgium-four-weeks.csv, column: day_ahead_eur_per_mwh, offset: 0.04}
  sell_price: {file: belgium-four-weeks.csv, column: day_ahead_eur_per_mwh}
  reserve_up_price: 0.015
  reserve_down_price: 0.01
  min_reserve_up_kw: 10
  min_reserve_down_kw: 10

forecast_error:  # as a fraction of the day-ahead forecast; neighbours share their clouds
  load: {std: 0.2, correlation: 0.95}
  solar: {std: 0.15, correlation: 0.95, site_correlation: 0.8}

control: {policy: open_loop}

microgrids:
  - name: Workshop
    bus: bus_1_5
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 8}
    batteries:
      - {name: battery, p_max_kw: 15, q_max_kvar: 7, capacity_kwh: 40,
         soc_initial_percent: 50, soc_min_percent: 10, soc_max_percent: 90, ramp_cost: 0.005}
    renewables:
      - {name: pv, rated_kw: 40, q_max_kvar: 13, curtailable: true,
         forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 40}}
  - name: Dairy
    bus: bus_1_10
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 10}
    generators:
      - {name: biogas engine, p_min_kw: 10, p_max_kw: 50, s_max_kva: 55, cost: {a: 0.001, b: 0.08, c: 0.2}}
    renewables:
      - {name: pv, rated_kw: 60, q_max_kvar: 20, curtailable: true,
         forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 60}}
  - name: Barn
    bus: bus_1_13
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 4}
    batteries:
      - {name: battery, p_max_kw: 20, q_max_kvar: 10, capacity_kwh: 50,
         soc_initial_percent: 50, soc_min_percent: 10, soc_max_percent: 90, ramp_cost: 0.005}
    renewables:
      - {name: pv, rated_kw: 100, q_max_kvar: 33, curtailable: true,
         forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 100}}

components:
  engine:
    modelica: VoltWattEngine.mo
    parameters: {tau: 30, v_start: 1.04, v_stop: 1.10}
    record: [share]

connections:
  - {from: Dairy.biogas engine.set_p_kw, to: engine.P_set}
  - {from: grid.bus_1_10.v_pu, to: engine.v, delayed: true, initial: 1.0}
  - {from: engine.P, to: Dairy.biogas engine.p_kw}
