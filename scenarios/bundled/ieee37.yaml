# Ratings, costs, reserve terms and network limits are those of La Bella et al. The profiles, the prices and
# the placing of the members are reconstructed, and the forecast errors are assumed: see DATA.md.
# The paper's fuel costs are a tenth or less of real ones, and the prices here are on that scale.
format: 1
name: ieee37
description: >-
  Based on the second case of La Bella et al. (IEEE 37-bus feeder, 8 microgrids).
  Profiles and prices are reconstructed.
seed: 0
time: {start: 2024-06-12, timezone: Europe/Rome}

network:
  source: ieee37
  voltage_limits_pu: [0.9, 1.1]
  max_current_a: 160

market:  # EUR/kWh and kW
  buy_price: {file: paper-profiles.csv, column: buy}
  sell_price: {file: paper-profiles.csv, column: sell}
  reserve_up_price: 0.004
  reserve_down_price: 0.004
  min_reserve_up_kw: 200
  min_reserve_down_kw: 200

forecast_error:  # as a fraction of the day-ahead forecast
  load: {std: 0.1, correlation: 0.95}
  renewable: {std: 0.15, correlation: 0.95}

control: {policy: replan, replan_every_min: 60}

microgrids:
  - name: MG1
    bus: '737'
    load: {forecast_kw: {file: paper-profiles.csv, column: offices, scale: 70}, power_factor: 0.8}
    generators:
      - {name: gen1, p_min_kw: 20, p_max_kw: 300, s_max_kva: 330, cost: {a: 2e-5, b: 0.006, c: 0.03}}
      - {name: gen2, p_min_kw: 20, p_max_kw: 300, s_max_kva: 330, cost: {a: 3e-5, b: 0.006, c: 0.03}}
    renewables:
      - {name: pv, rated_kw: 80, q_max_kvar: 80,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 80}}
  - name: MG2
    bus: '741'
    load: {forecast_kw: {file: paper-profiles.csv, column: homes, scale: 80}, power_factor: 0.8}
    generators:
      - {name: gen, p_min_kw: 20, p_max_kw: 300, s_max_kva: 330, cost: {a: 4e-5, b: 0.001, c: 0.03}}
    batteries:
      - {name: battery, p_max_kw: 30, q_max_kvar: 30, capacity_kwh: 40,
         soc_initial_percent: 62, soc_min_percent: 20, soc_max_percent: 80, ramp_cost: 9.5e-05}
    renewables:
      - {name: pv, rated_kw: 150, q_max_kvar: 100,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 150}}
  - name: MG3
    bus: '736'
    load: {forecast_kw: {file: paper-profiles.csv, column: offices, scale: 70}, power_factor: 0.8}
    generators:
      - {name: gen1, p_min_kw: 20, p_max_kw: 300, s_max_kva: 330, cost: {a: 2e-5, b: 0.006, c: 0.03}}
      - {name: gen2, p_min_kw: 20, p_max_kw: 300, s_max_kva: 330, cost: {a: 3e-5, b: 0.006, c: 0.03}}
    renewables:
      - {name: pv, rated_kw: 80, q_max_kvar: 80,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 80}}
  - name: MG4
    bus: '722'
    load: {forecast_kw: {file: paper-profiles.csv, column: homes, scale: 80}, power_factor: 0.8}
    generators:
      - {name: gen, p_min_kw: 20, p_max_kw: 300, s_max_kva: 330, cost: {a: 4e-5, b: 0.001, c: 0.03}}
    batteries:
      - {name: battery, p_max_kw: 30, q_max_kvar: 30, capacity_kwh: 40,
         soc_initial_percent: 35, soc_min_percent: 20, soc_max_percent: 80, ramp_cost: 9.5e-05}
    renewables:
      - {name: pv, rated_kw: 150, q_max_kvar: 100,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 150}}
  - name: MG5
    bus: '725'
    load: {forecast_kw: {file: paper-profiles.csv, column: homes, scale: 50}, power_factor: 0.8}
    generators:
      - {name: gen, p_min_kw: 10, p_max_kw: 80, s_max_kva: 90, cost: {a: 1e-5, b: 0.003, c: 0.03}}
    renewables:
      - {name: pv, rated_kw: 30, q_max_kvar: 30,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 30}}
  - name: MG6
    bus: '728'
    load: {forecast_kw: {file: paper-profiles.csv, column: homes, scale: 50}, power_factor: 0.8}
    generators:
      - {name: gen, p_min_kw: 10, p_max_kw: 80, s_max_kva: 90, cost: {a: 1e-5, b: 0.003, c: 0.03}}
    renewables:
      - {name: pv, rated_kw: 30, q_max_kvar: 30,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 30}}
  - name: MG7
    bus: '742'
    load: {forecast_kw: {file: paper-profiles.csv, column: offices, scale: 45}, power_factor: 0.8}
    batteries:
      - {name: battery1, p_max_kw: 40, q_max_kvar: 40, capacity_kwh: 50,
         soc_initial_percent: 71, soc_min_percent: 20, soc_max_percent: 80, ramp_cost: 0.000115}
      - {name: battery2, p_max_kw: 30, q_max_kvar: 30, capacity_kwh: 40,
         soc_initial_percent: 71, soc_min_percent: 20, soc_max_percent: 80, ramp_cost: 0.00011}
    renewables:
      - {name: pv, rated_kw: 60, q_max_kvar: 50,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 60}}
  - name: MG8
    bus: '718'
    load: {forecast_kw: {file: paper-profiles.csv, column: offices, scale: 45}, power_factor: 0.8}
    batteries:
      - {name: battery1, p_max_kw: 40, q_max_kvar: 40, capacity_kwh: 50,
         soc_initial_percent: 44, soc_min_percent: 20, soc_max_percent: 80, ramp_cost: 0.000115}
      - {name: battery2, p_max_kw: 30, q_max_kvar: 30, capacity_kwh: 40,
         soc_initial_percent: 44, soc_min_percent: 20, soc_max_percent: 80, ramp_cost: 0.00011}
    renewables:
      - {name: pv, rated_kw: 60, q_max_kvar: 50,
         forecast_kw: {file: paper-profiles.csv, column: sun, scale: 60}}

loads:
  - {name: L1, bus: '701', forecast_kw: {file: paper-profiles.csv, column: homes, scale: 160}, power_factor: 0.8}
  - {name: L2, bus: '712', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 90}, power_factor: 0.8}
  - {name: L3, bus: '713', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 90}, power_factor: 0.8}
  - {name: L4, bus: '714', forecast_kw: {file: paper-profiles.csv, column: homes, scale: 60}, power_factor: 0.8}
  - {name: L5, bus: '720', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 90}, power_factor: 0.8}
  - {name: L6, bus: '724', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 60}, power_factor: 0.8}
  - {name: L7, bus: '727', forecast_kw: {file: paper-profiles.csv, column: homes, scale: 70}, power_factor: 0.8}
  - {name: L8, bus: '729', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 60}, power_factor: 0.8}
  - {name: L9, bus: '730', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 110}, power_factor: 0.8}
  - {name: L10, bus: '731', forecast_kw: {file: paper-profiles.csv, column: homes, scale: 110}, power_factor: 0.8}
  - {name: L11, bus: '732', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 90}, power_factor: 0.8}
  - {name: L12, bus: '733', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 60}, power_factor: 0.8}
  - {name: L13, bus: '735', forecast_kw: {file: paper-profiles.csv, column: homes, scale: 15}, power_factor: 0.8}
  - {name: L14, bus: '740', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 15}, power_factor: 0.8}
  - {name: L15, bus: '744', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 60}, power_factor: 0.8}
  - {name: L16, bus: '742', forecast_kw: {file: paper-profiles.csv, column: homes, scale: 90}, power_factor: 0.8}
  - {name: L17, bus: '704', forecast_kw: {file: paper-profiles.csv, column: offices, scale: 70}, power_factor: 0.8}
