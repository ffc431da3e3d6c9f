"""Starts a cell: in this process, as local daemons, across hosts, or around real programs."""
