"""Options that several commands share."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from deploy.results.output import divert_stdout
from deploy.results.own_files import StudyFolder
from deploy.scenario.config import Config, configure
from deploy.scenario.file import parse_value
from deploy.scenario.trace_files import sha256_of
from deploy.studies import MAX_JOBS, MAX_SEEDS
from protocol.errors import InputError
from protocol.scenario import MAX_SLOTS, MAX_UES
from protocol.schemes import SCHEMES

F = TypeVar("F", bound=Callable[..., Any])
FOLDER = click.Path(path_type=Path)
SLOTS = click.IntRange(1, MAX_SLOTS)
_NO_PART_OF_QUESTION = ("out", "as_json", "jobs", "scheduler", "resume_plugins")


class Finite(click.FloatRange):
    """click's own range lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a scenario key, as in cell.peak_power_w=3 or group.delay_ms=50.",
)
plugin_option = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    metavar="FILE.py:CLASS",
    help="Load a learner or policy that the scenario names.",
)
scenario_options = together(
    click.argument("scenario", required=False),
    click.option(
        "--ues",
        type=click.IntRange(1, MAX_UES),
        metavar="N",
        help="Number of UEs. With no SCENARIO, more than 20 share the default load.",
    ),
    click.option("--slots", type=SLOTS, metavar="N", help="Number of slots."),
    click.option("--seed", type=click.IntRange(0, 2**63 - 1), metavar="S", help="Random seed."),
    click.option(
        "--signalling",
        type=click.Choice(list(SCHEMES), case_sensitive=False),
        help="A bid in every slot, as in the paper and by default, standing bids, or "
        "the buffer status reports of LTE and NR.",
    ),
    set_option,
    plugin_option,
)
scheduler_options = together(
    click.option(
        "--learner",
        metavar="NAME",
        help="pds, price, as-assumed, as-printed, literal, or FILE.py:CLASS.",
    ),
    click.option(
        "--policy",
        metavar="NAME",
        help="max-rate, max-value, net-value, surplus, m-lwdf, exp-rule, proportional-fair, "
        "max-weight, round-robin, drift-plus-penalty, fixed-price, or FILE.py:CLASS.",
    ),
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else."
)
jobs_option = click.option(
    "--jobs", type=click.IntRange(1, MAX_JOBS), metavar="J", help="Runs at once; one for each core."
)
worker_options = together(
    jobs_option,
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's cluster."),
)


def seeds_option(default: int = 3) -> Callable[[F], F]:
    return click.option(
        "--seeds",
        type=click.IntRange(1, MAX_SEEDS),
        default=default,
        show_default=True,
        metavar="N",
        help="Seeds for each point, counted up from the scenario's.",
    )


def vary_option(is_required: bool) -> Callable[[F], F]:
    return click.option(
        "--vary",
        multiple=True,
        required=is_required,
        metavar="KEY=V1,V2,...",
        help="ues, or a key as for --set, and its values. Several give every combination.",
    )


def numbers_from(
    least: float, most: float
) -> Callable[[click.Context, click.Parameter, str | None], list[float]]:
    """Reads an option such as 1,2.5,10."""

    def read(context: click.Context, option: click.Parameter, text: str | None) -> list[float]:
        words = text.split(",") if text else []
        return [Finite(least, most).convert(word, option, context) for word in words]

    return read


out_option = click.option(
    "--out",
    type=FOLDER,
    metavar="DIR",
    help="The folder for the results. By default each distinct command has its own, in runs.",
)
resume_option = click.option(
    "--resume-plugins",
    is_flag=True,
    help="Keep the runs that plug-ins made last time. Give it only if their code and data are "
    "unchanged.",
)
study_options = together(seeds_option(), out_option, resume_option, worker_options)


def study_folder(*names: str) -> StudyFolder:
    """The folder in which the present command will write these files."""
    context = click.get_current_context()
    command, given = str(context.command.name), context.params
    if (path := given["out"]) is None:
        question = {key: value for key, value in given.items() if key not in _NO_PART_OF_QUESTION}
        question["settings"] = sorted(_settings(given).items())
        # An edited scenario file is another question, whose answer must not replace the first.
        files = [given.get("scenario"), *given.get("scenarios", ())]
        question["contents"] = [sha256_of(Path(file)) for file in files if file]
        digest = hashlib.sha256(ascii(sorted(question.items())).encode()).hexdigest()
        path = Path("runs", f"{command}-{digest[:10]}")
    return StudyFolder(path, command, names)


def split_setting(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals and value.strip()):
        raise InputError(f"{option} {text!r} lacks a key or a value; write KEY=VALUE")
    return key.strip(), value.strip()


def _settings(given: dict[str, Any]) -> dict[str, str]:
    """Of one key that is set twice, the last value counts."""
    return dict(split_setting(text, "--set") for text in given.get("settings", ()))


def axes_from(given: dict[str, Any]) -> dict[str, list[object]]:
    """Each key of `--vary`, and its values."""
    axes: dict[str, list[object]] = {}
    for key, text in (split_setting(text, "--vary") for text in given["vary"]):
        if key.lower() in map(str.lower, axes):
            raise InputError(f"--vary names {key} twice; list all its values in one")
        if key.lower() == "ues" and given["ues"]:
            raise InputError("--ues and --vary ues both give the number of UEs; keep one")
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(word.strip()) for word in text.split(",")]
        axes[key] = values
    return axes


def config_from(given: dict[str, Any]) -> Config:
    """The config that the scenario and scheduler options describe."""
    divert_stdout()  # a plug-in may be loaded from here on
    return configure(
        given["scenario"],
        ues=given.get("ues"),
        slots=given["slots"],
        seed=given.get("seed"),
        learner=given.get("learner"),
        policy=given.get("policy"),
        signalling=given.get("signalling"),
        settings={key: parse_value(value) for key, value in _settings(given).items()},
        plugins=given.get("plugins", ()),
    )
