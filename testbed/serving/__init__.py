"""`testbed serve-mgcc`: one microgrid, run by its owner for an AGS elsewhere."""
