"""What an operator runs: the command line, launchers, records, the dashboard and studies."""

from importlib.util import find_spec

# A user's own file of such a name, beside their script, would be imported in place of ours.
for _name in ("protocol", "basestation", "ue"):
    if (_found := find_spec(_name)) and not _found.submodule_search_locations:
        raise ImportError(f"{_found.origin} hides slotbid's own package {_name!r}; rename it")
