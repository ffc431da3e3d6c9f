"""What an operator runs: the command line, launchers, records, the dashboard and studies."""
