# The feeder and the units of `belgium`, billed at Elia's real imbalance prices. The data has the weeks from
# 17 June, 16 September and 18 November 2024 and 17 February 2025: set time.start, and time.days up to 7.
# The load is borrowed from 2022. DATA.md has the credits, and says what is assumed.
format: 1
name: belgium-imbalance
description: >-
  Real imbalance prices, four weeks of 2024 and 2025: assumed microgrids under Belgian PV, wind, load and
  imbalance prices (Elia, CC BY 4.0) and day-ahead prices (Bundesnetzagentur | SMARD.de, CC BY 4.0).
time: {start: 2024-09-18, timezone: Europe/Brussels}

network:
  source: ieee13
  voltage_limits_pu: [0.95, 1.05]
  max_current_a: 60  # a weak feeder, so that its limits matter
  oltc: {step_percent: 1.25, max_percent: 5}

market:  # EUR/kWh and kW; buying costs a grid fee of 0.04 on top
  buy_price: {file: belgium-four-weeks.csv, column: day_ahead_eur_per_mwh, offset: 0.04}
  sell_price: {file: belgium-four-weeks.csv, column: day_ahead_eur_per_mwh}
  reserve_up_price: 0.015
  reserve_down_price: 0.01
  min_reserve_up_kw: 150
  min_reserve_down_kw: 100
  # Belgium has one price for both directions. The controllers plan with the default rule, and never see it.
  actual_shortage_price: {file: belgium-four-weeks.csv, column: imbalance_eur_per_mwh}
  actual_surplus_price: {file: belgium-four-weeks.csv, column: imbalance_eur_per_mwh}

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
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 160}
      actual_kw: {file: belgium-four-weeks.csv, column: load_actual, scale: 160}
    generators:
      - {name: gas engine, p_min_kw: 40, p_max_kw: 400, s_max_kva: 450, cost: {a: 0.0002, b: 0.19, c: 1.0}}
    renewables:
      - name: pv
        rated_kw: 350
        q_max_kvar: 140
        forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 350}
        actual_kw: {file: belgium-four-weeks.csv, column: solar_actual, scale: 350}
  - name: Campus
    bus: '652'
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 120}
      actual_kw: {file: belgium-four-weeks.csv, column: load_actual, scale: 120}
    batteries:
      - {name: battery, p_max_kw: 150, q_max_kvar: 75, capacity_kwh: 400,
         soc_initial_percent: 50, soc_min_percent: 10, soc_max_percent: 90, ramp_cost: 0.0005}
    renewables:
      - name: pv
        rated_kw: 500
        q_max_kvar: 200
        forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 500}
        actual_kw: {file: belgium-four-weeks.csv, column: solar_actual, scale: 500}
  - name: Farm
    bus: '680'
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 50}
      actual_kw: {file: belgium-four-weeks.csv, column: load_actual, scale: 50}
    generators:
      - {name: biogas engine, p_min_kw: 30, p_max_kw: 150, s_max_kva: 170, cost: {a: 0.0004, b: 0.11, c: 0.5}}
    renewables:
      - name: pv
        rated_kw: 120
        q_max_kvar: 48
        forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 120}
        actual_kw: {file: belgium-four-weeks.csv, column: solar_actual, scale: 120}
  - name: Hospital
    bus: '645'
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 140}
      actual_kw: {file: belgium-four-weeks.csv, column: load_actual, scale: 140}
    generators:
      - {name: diesel, p_min_kw: 0, p_max_kw: 200, s_max_kva: 250, cost: {a: 0.0003, b: 0.38, c: 0}}
    batteries:
      - {name: battery, p_max_kw: 80, q_max_kvar: 40, capacity_kwh: 160,
         soc_initial_percent: 50, soc_min_percent: 10, soc_max_percent: 90, ramp_cost: 0.0005}

loads:
  - name: Village
    bus: '675'
    power_factor: 0.95
    forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 300}
    actual_kw: {file: belgium-four-weeks.csv, column: load_actual, scale: 300}
  - name: Shops
    bus: '634'
    power_factor: 0.95
    forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 180}
    actual_kw: {file: belgium-four-weeks.csv, column: load_actual, scale: 180}

renewables:
  - name: Turbine
    bus: '684'
    kind: wind
    rated_kw: 800
    forecast_kw: {file: belgium-four-weeks.csv, column: wind_forecast, scale: 800}
    actual_kw: {file: belgium-four-weeks.csv, column: wind_actual, scale: 800}
