"""The statistics of a run. Telemetry ends here: no policy can reach it."""
