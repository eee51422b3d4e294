# PV, wind and load are Elia's day-ahead forecasts and measurements for all of Belgium, scaled to each site.
# Prices are the German day-ahead prices of the same days. The feeder, the units, their costs, the grid fee
# and the reserve terms are assumptions. DATA.md has the credits and the reasoning behind the fuel costs.
format: 1
name: belgium-week
description: >-
  Real data of 9 to 15 May 2022: assumed microgrids under Belgian sun, wind and load (Elia, CC BY 4.0) and
  German prices (Bundesnetzagentur | SMARD.de, CC BY 4.0).
time: {start: 2022-05-09, days: 7, timezone: Europe/Brussels}

network:
  source: ieee13
  voltage_limits_pu: [0.95, 1.05]
  max_current_a: 60  # a weak feeder, so that its limits matter
  oltc: {step_percent: 1.25, max_percent: 5}

market:  # EUR/kWh and kW; buying costs a grid fee of 0.04 on top
  buy_price: {file: belgium-prices.csv, column: de_lu_eur_per_mwh, offset: 0.04}
  sell_price: {file: belgium-prices.csv, column: de_lu_eur_per_mwh}
  reserve_up_price: 0.015
  reserve_down_price: 0.01
  min_reserve_up_kw: 150
  min_reserve_down_kw: 100

# Reality is given, so this model only sets the intraday forecasts' fading and robust's chance constraints.
# It is what `testbed calibrate` fits to Elia's year 2022. All sites follow one national series.
forecast_error:
  load: {std: 0.03346, correlation: 0.9617, bias: -0.008861, site_correlation: 1}
  solar: {std: 0.1666, correlation: 0.9627, bias: 0.00948, site_correlation: 1}
  wind: {std: 0.1741, correlation: 0.9541, bias: -0.1279, site_correlation: 1}

control: {policy: replan, replan_every_min: 60}

microgrids:
  - name: Factory
    bus: '611'
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-profiles.csv, column: load_forecast, scale: 160}
      actual_kw: {file: belgium-profiles.csv, column: load_actual, scale: 160}
    generators:
      - {name: gas engine, p_min_kw: 40, p_max_kw: 400, s_max_kva: 450, cost: {a: 0.0002, b: 0.19, c: 1.0}}
    renewables:
      - name: pv
        rated_kw: 350
        q_max_kvar: 140
        forecast_kw: {file: belgium-profiles.csv, column: solar_forecast, scale: 350}
        actual_kw: {file: belgium-profiles.csv, column: solar_actual, scale: 350}
  - name: Campus
    bus: '652'
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-profiles.csv, column: load_forecast, scale: 120}
      actual_kw: {file: belgium-profiles.csv, column: load_actual, scale: 120}
    batteries:
      - {name: battery, p_max_kw: 150, q_max_kvar: 75, capacity_kwh: 400,
         soc_initial_percent: 50, soc_min_percent: 10, soc_max_percent: 90, ramp_cost: 0.0005}
    renewables:
      - name: pv
        rated_kw: 500
        q_max_kvar: 200
        forecast_kw: {file: belgium-profiles.csv, column: solar_forecast, scale: 500}
        actual_kw: {file: belgium-profiles.csv, column: solar_actual, scale: 500}
  - name: Farm
    bus: '680'
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-profiles.csv, column: load_forecast, scale: 50}
      actual_kw: {file: belgium-profiles.csv, column: load_actual, scale: 50}
    generators:
      - {name: biogas engine, p_min_kw: 30, p_max_kw: 150, s_max_kva: 170, cost: {a: 0.0004, b: 0.11, c: 0.5}}
    renewables:
      - name: pv
        rated_kw: 120
        q_max_kvar: 48
        forecast_kw: {file: belgium-profiles.csv, column: solar_forecast, scale: 120}
        actual_kw: {file: belgium-profiles.csv, column: solar_actual, scale: 120}
  - name: Hospital
    bus: '645'
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-profiles.csv, column: load_forecast, scale: 140}
      actual_kw: {file: belgium-profiles.csv, column: load_actual, scale: 140}
    generators:
      - {name: diesel, p_min_kw: 0, p_max_kw: 200, s_max_kva: 250, cost: {a: 0.0003, b: 0.38, c: 0}}
    batteries:
      - {name: battery, p_max_kw: 80, q_max_kvar: 40, capacity_kwh: 160,
         soc_initial_percent: 50, soc_min_percent: 10, soc_max_percent: 90, ramp_cost: 0.0005}

loads:
  - name: Village
    bus: '675'
    power_factor: 0.95
    forecast_kw: {file: belgium-profiles.csv, column: load_forecast, scale: 300}
    actual_kw: {file: belgium-profiles.csv, column: load_actual, scale: 300}
  - name: Shops
    bus: '634'
    power_factor: 0.95
    forecast_kw: {file: belgium-profiles.csv, column: load_forecast, scale: 180}
    actual_kw: {file: belgium-profiles.csv, column: load_actual, scale: 180}

renewables:
  - name: Turbine
    bus: '684'
    kind: wind
    rated_kw: 800
    forecast_kw: {file: belgium-profiles.csv, column: wind_forecast, scale: 800}
    actual_kw: {file: belgium-profiles.csv, column: wind_actual, scale: 800}
