# Four mosaik simulators from PyPI, unchanged: weather drives a PV model, a household model gives a load, and a
# recorder stores them with the grid's voltage. The weather and the households are made up: see DATA.md.
# Their files cover this one day.
format: 1
name: weather
description: >-
  Weather drives third parties' PV and household models into a recorder. Needs --allow-code and the extra
  simulators. Belgian forecasts (Elia, CC BY 4.0) and prices (Bundesnetzagentur | SMARD.de, CC BY 4.0).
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
  min_reserve_up_kw: 0
  min_reserve_down_kw: 0

forecast_error:  # as a fraction of the day-ahead forecast; neighbours share their clouds
  load: {std: 0.2, correlation: 0.95}
  solar: {std: 0.15, correlation: 0.95, site_correlation: 0.8}

control: {policy: replan, replan_every_min: 60}

microgrids:
  - name: Hamlet
    bus: bus_1_10
    load:
      power_factor: 0.95
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 4}
    batteries:
      - {name: battery, p_max_kw: 20, q_max_kvar: 10, capacity_kwh: 50,
         soc_initial_percent: 50, soc_min_percent: 10, soc_max_percent: 90, ramp_cost: 0.005}
    renewables:
      - {name: roofs, rated_kw: 80, q_max_kvar: 26, curtailable: true,
         forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 80}}

components:
  weather:  # a value every 5 minutes
    python: mosaik_csv:CSV
    params: {sim_start: '%(start)s', datafile: '%(folder)s/weather.csv'}
    record: ['DNI[W/m2]']
  panels:
    python: mosaik_components.pv.pvsimulator:PVSimulator
    params: {start_date: '%(start)s', step_size: 300}
    model_params: {latitude: 50.8, efficiency: 0.2, el_tilt: 35}
    entities:
      south: {model_params: {area: 250, az_tilt: 0}}
      west: {model_params: {area: 150, az_tilt: 60}}
  homes:  # its six houses are child entities
    python: mosaik_components.household.mosaik:Simulator
    model_params: {sim_start: '%(start)s', profile_file: '%(folder)s/households.txt', grid_name: hamlet}
  recorder:  # it writes into the current folder
    python: mosaik_hdf5:MosaikHdf5
    params: {step_size: 300, duration: '%(duration)s'}
    model_params: {filename: 'weather-%(policy)s-%(seed)s.hdf5'}

connections:
  - {from: 'weather.DNI[W/m2]', to: 'panels.*.DNI[W/m2]'}
  - {from: 'panels.*.P[MW]', to: Hamlet.roofs.available_kw}
  - {from: homes.*.P_out, to: Hamlet.load.available_kw, unit: W}
  - {from: 'panels.*.P[MW]', to: 'recorder.P[kW]'}
  - {from: homes.*.P_out, to: recorder.P_out}
  - {from: grid.bus_1_10.v_pu, to: recorder.v_pu}
