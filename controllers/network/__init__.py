"""The AGS's own model of the network: power flow, limits and their sensitivities."""
