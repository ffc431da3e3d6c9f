"""The trace readers name a remedy as an option of `slotbid trace`. A scenario has it as a key."""

import json
import re
import shlex

_OPTION = re.compile(r"--([a-z-]+)(?: ((?:'[^']*'|\"'\")+|(?!(?:if|to|for|or)\b)[^\s,;'\"\\]+))?")


def in_keys(text: str) -> str:
    """As in `time_unit = "ms"` for `--time-unit ms`. The remedy follows the last semicolon."""
    cause, semicolon, remedy = text.rpartition("; ")
    return cause + semicolon + _OPTION.sub(_as_key, remedy) if semicolon else text


def _as_key(option: re.Match[str]) -> str:
    key = option[1].removeprefix("no-").replace("-", "_")
    if key in ("cumulative", "gap_to_next"):
        return f"{key} = {'false' if option[1].startswith('no-') else 'true'}"
    if option[2] is None or (key == "unit" and option[2] == "overrides"):
        return option[0].replace(f"--{option[1]}", key)
    return f"{key} = {json.dumps(shlex.split(option[2])[0], ensure_ascii=False)}"
