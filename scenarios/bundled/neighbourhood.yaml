# Kerber's rural cable network, as pandapower builds it: eight houses behind 100 kVA. Flats with garages, a car
# park and a terrace of heat pumps have joined them. The charging sessions are real, and so are the prices and
# the shapes of load and PV. The buildings, the weather and the CO2 factors are assumptions: see DATA.md.
#
# To see the cars charge as they come, which overloads the transformer:
#   testbed run neighbourhood --policy open_loop --set microgrids.Flats.chargers.garage.control=immediate
#       --set microgrids.Carpark.chargers.points.control=immediate
format: 1
name: neighbourhood
description: >-
  Cars and heat pumps behind a 100 kVA transformer on a winter day. Real charging sessions (Sørensen et al.,
  CC BY 4.0), Belgian load and PV (Elia, CC BY 4.0) and prices (Bundesnetzagentur | SMARD.de, CC BY 4.0).
seed: 0
time: {start: 2025-02-20, timezone: Europe/Brussels}

network:
  source: pandapower:create_kerber_landnetz_kabel_1
  voltage_limits_pu: [0.9, 1.1]
  load_profile: {file: belgium-four-weeks.csv, column: load_forecast, scale: 0.1}  # of 8 kW a house

market:  # EUR/kWh; buying costs a grid fee of 0.04 on top
  buy_price: {file: belgium-four-weeks.csv, column: day_ahead_eur_per_mwh, offset: 0.04}
  sell_price: {file: belgium-four-weeks.csv, column: day_ahead_eur_per_mwh}

emissions:
  grid_kg_per_kwh: {file: winter-day.csv, column: grid CO2, typical_day: true}

forecast_error:  # the sessions are forecast from the week before
  load: {std: 0.1}
  solar: {std: 0.15, site_correlation: 0.8}
  temperature: {std_k: 1.5, correlation: 0.98}

control: {policy: mpc}

microgrids:
  - name: Flats
    bus: MUF_2_1
    load:
      power_factor: 0.97
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 12}
    chargers:
      - name: garage
        p_max_kw: 7.4
        # 1918 days take Thursday, 21 November 2019 to Thursday, 20 February 2025.
        sessions: {file: trondheim-sessions.csv, where: {charger: private}, shift_days: 1918}
    heat_pumps:
      - {name: heating, p_max_kw: 20, capacity_kwh_per_k: 120, loss_kw_per_k: 1.6,
         comfort_c: [20, 22], initial_c: 21,
         outdoor_c: &outdoor {file: winter-day.csv, column: outdoor, typical_day: true},
         cop: &cop {file: winter-day.csv, column: cop, typical_day: true}}
  - name: Carpark
    bus: MUF_1_1
    chargers:
      - name: points
        p_max_kw: 11
        sessions: {file: trondheim-sessions.csv, where: {charger: shared}, shift_days: 1918}
    renewables:
      - {name: pv, rated_kw: 30, q_max_kvar: 10,
         forecast_kw: {file: belgium-four-weeks.csv, column: solar_forecast, scale: 30}}
  - name: Terrace
    bus: KV_1_4
    load:
      power_factor: 0.97
      forecast_kw: {file: belgium-four-weeks.csv, column: load_forecast, scale: 2}
    heat_pumps:
      - {name: old house, p_max_kw: 5, capacity_kwh_per_k: 16, loss_kw_per_k: 0.35,
         comfort_c: [19, 22], initial_c: 20.5, outdoor_c: *outdoor, cop: *cop}
      - {name: insulated house, p_max_kw: 3, capacity_kwh_per_k: 14, loss_kw_per_k: 0.2,
         comfort_c: [20, 22], initial_c: 21, outdoor_c: *outdoor, cop: *cop}
      - {name: timber house, p_max_kw: 2.5, capacity_kwh_per_k: 5, loss_kw_per_k: 0.15,
         comfort_c: [20, 23], initial_c: 21.5, outdoor_c: *outdoor, cop: *cop}
