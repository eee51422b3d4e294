# The events are made up, to show several kinds in one day.
# Everything else is as in ieee13: see DATA.md.
format: 1
name: faults
description: >-
  ieee13 on a bad day: lost messages, a silent MGCC, a trip, a cloud front and a derated line.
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

events:
  - {kind: messages, lost: 0.2}  # all day
  - {kind: trip, microgrid: MG1, unit: gen1, at: '07:30', duration_min: 90}
  - {kind: unreachable, microgrid: MG2, at: '10:00', duration_min: 120}
  - {kind: cloud, factor: 0.3, at: '13:15', duration_min: 45}
  - {kind: derate, branch: line 671-684, factor: 0.6, at: '15:00', duration_min: 120}
  - {kind: reserve, min_reserve_up_kw: 200, at: '18:00', duration_min: 120}
  - {kind: load_step, members: [L1], kw: 60, per_day: 2, between: ['17:00', '23:00'], duration_min: 30}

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
  - name: MG2
    bus: '652'
    load: {forecast_kw: {file: paper-profiles.csv, column: homes, scale: 80}, power_factor: 0.8}
    generators:
      - {name: gen, p_min_kw: 20, p_max_kw: 300, s_max_kva: 330, cost: {a: 4e-5, b: 0.001, c: 0.03}}
    batteries:
      - {name: battery, p_max_kw: 30, q_max_kvar: 30, capacity_kwh: 40,
         soc_initial_percent: 50, soc_min_percent: 20, soc_max_percent: 80, ramp_cost: 9.5e-05}
    renewables:
      - {name: pv, rated_kw: 150, q_max_kvar: 100,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 150}}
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
