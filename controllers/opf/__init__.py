"""Phase 2's solvers: the AC optimal power flow (OPF) with a tap changer."""
