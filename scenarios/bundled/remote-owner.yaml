# The owner's side of remote.yaml: one microgrid, with no network and no market.
# Run it with `testbed serve-mgcc remote-owner.yaml`. The aggregator's scenario sets the seed.
format: 1
name: remote-owner
description: The microgrid MG2 of ieee13. Profiles are reconstructed.
time: {start: 2024-06-12, timezone: Europe/Rome}

forecast_error:  # as a fraction of the day-ahead forecast
  load: {std: 0.1, correlation: 0.95}
  renewable: {std: 0.15, correlation: 0.95}

microgrids:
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
