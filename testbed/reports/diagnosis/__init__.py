"""Why a limit was broken, worked out from a run's tables. `testbed.reports.causes` puts it together."""
