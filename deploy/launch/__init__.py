"""Starts a cell: in this process, as local daemons, or across hosts."""
