"""Nodal pricing: Phase 1 with the AC network in the AGS's step, and so a price at each bus. Beyond the paper.

`admm` is the negotiation, `network_step` the AGS's step for energy, `taps` the choice of whole positions,
`commitment` what a microgrid with binary decisions is told, and `phase2` the check after the negotiation.
The step's program is `controllers.opf.nodal`.
"""
