"""The AGS's side of the alternating direction method of multipliers (ADMM).

`price_update` has the AGS's step and the dual update, and `base` what all variants share. The variants are
`paper` and `sharing` (Phase 1 a day ahead), `intraday` (Phase 1 in a re-plan) and `repair` (Phase 3(b)).
"""
