# The side of the aggregator supervisor (AGS).
# Of MG2 it has only the name, the bus and the address: serve it from remote-owner.yaml.
# Everything else is as in ieee13: see DATA.md.
format: 1
name: remote
description: >-
  ieee13 with one microgrid served by its owner. Start `testbed serve-mgcc remote-owner` beside it.
  Profiles and prices are reconstructed.
seed: 0
time: {start: 2024-06-12, timezone: Europe/Rome}

network:
  source: ieee13
  voltage_limits_pu: [0.9, 1.1]
  max_current_a: 170
  oltc: {step_percent: 2, max_percent: 10}

market:  # EUR/kWh and kW
  buy_price: {file: paper-profiles.csv, column: buy}
  sell_price: {file: paper-profiles.csv, column: sell}
  reserve_up_price: 0.004
  reserve_down_price: 0.004
  min_reserve_up_kw: 100
  min_reserve_down_kw: 100

forecast_error:  # as a fraction of the day-ahead forecast
  load: {std: 0.1, correlation: 0.95}
  renewable: {std: 0.15, correlation: 0.95}

control: {policy: replan, replan_every_min: 60}

microgrids:
  - name: MG1
    bus: '611'
    load: {forecast_kw: {file: paper-profiles.csv, column: offices, scale: 70}, power_factor: 0.8}
    generators:
      - {name: gen1, p_min_kw: 20, p_max_kw: 250, s_max_kva: 280, cost: {a: 2e-5, b: 0.006, c: 0.03}}
      - {name: gen2, p_min_kw: 20, p_max_kw: 250, s_max_kva: 280, cost: {a: 3e-5, b: 0.006, c: 0.03}}
    renewables:
      - {name: pv, rated_kw: 80, q_max_kvar: 80,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 80}}
  - {name: MG2, bus: '652', address: '127.0.0.1:5601'}
  - name: MG3
    bus: '680'
    load: {forecast_kw: {file: paper-profiles.csv, column: homes, scale: 50}, power_factor: 0.8}
    generators:
      - {name: gen, p_min_kw: 10, p_max_kw: 80, s_max_kva: 90, cost: {a: 1e-6, b: 0.003, c: 0.03}}
    renewables:
      - {name: pv, rated_kw: 30, q_max_kvar: 30,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 30}}
  - name: MG4
    bus: '645'
    load: {forecast_kw: {file: paper-profiles.csv, column: offices, scale: 45}, power_factor: 0.8}
    batteries:
      - {name: battery1, p_max_kw: 40, q_max_kvar: 40, capacity_kwh: 50,
         soc_initial_percent: 50, soc_min_percent: 20, soc_max_percent: 80, ramp_cost: 0.000115}
      - {name: battery2, p_max_kw: 30, q_max_kvar: 30, capacity_kwh: 40,
         soc_initial_percent: 50, soc_min_percent: 20, soc_max_percent: 80, ramp_cost: 0.00011}
    renewables:
      - {name: pv, rated_kw: 60, q_max_kvar: 50,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 60}}

loads:
  - {name: L1, bus: '675', forecast_kw: {file: paper-profiles.csv, column: homes, scale: 260}, power_factor: 0.8}
  - {name: L2, bus: '634', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 200}, power_factor: 0.8}
  - {name: L3, bus: '646', forecast_kw: {file: paper-profiles.csv, column: homes, scale: 170}, power_factor: 0.8}

renewables:
  - {name: R1, bus: '684', rated_kw: 460, forecast_kw: {file: paper-profiles.csv, column: sun, scale: 460}}
