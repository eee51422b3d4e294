# CIGRE's European 20 kV benchmark network, as pandapower builds it. The taps of its two 110 kV transformers
# move together. The forecasts and the prices are those of a real day. The microgrids, their costs, the tap
# changer and the forecast errors are assumptions: see DATA.md.
format: 1
name: medium-voltage
description: >-
  CIGRE's 20 kV network, whose transformer tap follows PV and load. Assumed microgrids under Belgian
  forecasts (Elia, CC BY 4.0) and prices (Bundesnetzagentur | SMARD.de, CC BY 4.0).
seed: 0
time: {start: 2024-09-20, timezone: Europe/Brussels}

network:
  source: pandapower:create_cigre_network_mv
  voltage_limits_pu: [0.98, 1.04]
  oltc: {transformer: [0, 1], step_percent: 1.25, max_percent: 5}
  load_profile: {file: belgium-four-weeks.csv, column: load_forecast, scale: 0.7}

market:  # EUR/kWh and kW; buying costs a grid fee of 0.04 on top
  buy_price: {file: belgium-four-weeks.csv, column: day_ahead_eur_per_mwh, offset: 0.04}
  sell_price: {file: belgium-four-weeks.csv, column: day_ahead_eur_per_mwh}
  reserve_up_price: 0.015
  reserve_down_price: 0.01
  min_reserve_up_kw: 300
  min_reserve_down_kw: 200

forecast_error:  # as a fraction of the day-ahead forecast
  load: {std: 0.04, correlation: 0.95, site_correlation: 0.5}
  solar: {std: 0.15, correlation: 0.95, site_correlation: 0.8}

control: {policy: replan, replan_every_min: 60}

microgrids:
  - name: Mill
    bus: Bus 5
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 400}
    generators:
      - {name: gas engine, p_min_kw: 100, p_max_kw: 1000, s_max_kva: 1050, cost: {a: 0.0001, b: 0.14, c: 2}}
    renewables:
      - {name: pv, rated_kw: 3000, q_max_kvar: 150, curtailable: true,
         forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 3000}}
  - name: Solar park
    bus: Bus 11
    batteries:
      - {name: battery, p_max_kw: 600, q_max_kvar: 100, capacity_kwh: 1500,
         soc_initial_percent: 50, soc_min_percent: 10, soc_max_percent: 90, ramp_cost: 0.0001}
    renewables:
      - {name: pv, rated_kw: 8000, q_max_kvar: 300, curtailable: true,
         forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 8000}}
  - name: Depot
    bus: Bus 14
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 300}
    batteries:
      - {name: battery, p_max_kw: 300, q_max_kvar: 100, capacity_kwh: 600,
         soc_initial_percent: 50, soc_min_percent: 10, soc_max_percent: 90, ramp_cost: 0.0002}
