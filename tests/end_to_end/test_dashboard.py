"""The dashboard, with real keys in a pseudo-terminal."""

import json
import os
import re
import signal
import termios
import tty

import psutil
import pytest

from deploy import api
from tests.commands import FOREVER, alive, wait_for

RUN = f"slotbid run --ues 4 --slots {FOREVER} --out record"
RUNNING = "(running: 4 of 4|behind the clock)"
SLOTS = r"([\d,]+) of [\d,]+ slots"


def summary_in(folder):
    return json.loads((folder / "record/summary.json").read_text())


def slots_shown(shell):
    return int(shell.until(SLOTS)[1].replace(",", ""))


@pytest.mark.long
@pytest.mark.parametrize("options", ["--processes 0", "--processes 2 --paced"])
def test_pausing_stepping_and_the_speed_leave_the_digest_and_q_gives_the_result(
    shell, tmp_path, options
):
    shell.run(f"{RUN} {options}")
    shell.until(RUNNING)
    shell.type("\n\n-")
    shell.until(r"speed [\d.]+×")
    shell.type(" ")
    shell.until(r"\Aslotbid[^\n]* paused")
    shell.type("3")
    shell.until("state +dB +queue +multiplier +bid")
    before = slots_shown(shell)
    shell.type("nnn")
    shell.until(f"Slot {before + 2:,} of")
    shell.type("2\x1b[B")
    shell.until("UE 1 of group g0")
    shell.type("\r")
    shell.until(f"Algorithm 1 in slot {before + 2:,}: UE 1 ")
    shell.type("d")
    shell.until("UE 1 of group g0.*Bids by state and queue.*7: +3.2 dB")
    shell.type("?")
    shell.until("Keys.*listens at" if "paced" in options else "Keys")
    assert slots_shown(shell) == before + 3
    shell.type("+ ")
    shell.until(RUNNING)
    shell.type("qqq\n")
    shell.until_sound(0)
    assert "(incomplete)" in shell.text
    assert b"not found" not in shell.output  # as the shell would say of those keys
    summary = summary_in(tmp_path)
    assert summary["digest"] == api.run(ues=4, slots=summary["slots"])["digest"]


def test_changes_by_key_are_in_the_record_which_replays(shell, slotbid):
    shell.run(f"{RUN} --processes 0")
    shell.until(RUNNING)
    for keys, shown in (("L", "from 0.1 to 0.125"), ("cc", "from -4.28 to -5.28")):
        shell.type(keys)
        shell.until(f"From slot .*{shown}")
    shell.type("q")
    shell.until_sound(0)
    live = summary_in(slotbid.folder)
    replay = api.run(slotbid.folder / "record/scenario.toml")
    for key in ("digest", "capacity_share", "power_floor_w"):
        assert live[key] == replay[key]


@pytest.mark.long
@pytest.mark.parametrize(
    ("ending", "status"),
    [("Ctrl-C", 130), (signal.SIGTERM, 143), ("an error", 1), ("Ctrl-\\", 131)],
)
def test_however_the_run_ends_the_terminal_is_as_it_was(shell, tmp_path, ending, status):
    shell.run(f"ulimit -c 0; {RUN} --processes 1")
    shell.until(RUNNING)
    family = shell.job.children(recursive=True)
    match ending:
        case "Ctrl-C" | "Ctrl-\\":
            shell.type(chr(ord(ending[-1]) - 64))
        case "an error":
            family[0].kill()
        case _:
            shell.job.send_signal(ending)
    shell.until_sound(status)
    wait_for(lambda: not alive(family))
    if status == 1:
        assert "slotbid: the base station was killed" in shell.text
    elif status != 131:
        summary = summary_in(tmp_path)
        assert summary["digest"] in shell.text
        assert summary["digest"] == api.run(ues=4, slots=summary["slots"])["digest"]


@pytest.mark.long
def test_a_job_has_the_terminal_only_in_the_foreground_and_fits_it_after_a_resize(shell):
    shell.run(f"{RUN} --processes 1 --paced &")
    shell.until(r"slot [\d,]+ of .* slots/s")
    assert b"\x1b" not in shell.output
    shell.run("fg")
    shell.until(RUNNING)
    for width, height in ((120, 40), (60, 20)):
        shell.resize(width, height)
        shell.until(rf"\Aslotbid [^\n]*\w \n([^\n]*\n){{{height - 2}}}[^\n]*q quit\Z")
        assert shell.text.count("slotbid") == shell.text.count("q quit") == 1
    shell.type("\x1a")
    shell.until_sound(r"\d+")
    assert shell.job.status() == psutil.STATUS_STOPPED
    shell.run("bg")
    shell.until(r"slot [\d,]+ of .* slots/s")
    assert not shell.is_full_screen
    shell.run("fg")
    shell.until(RUNNING)
    shell.type("q")
    shell.until_sound(0)


@pytest.mark.long
def test_what_a_plug_in_prints_is_kept_until_the_run_ends(shell, tmp_path):
    (tmp_path / "loud.py").write_text(
        "import os, slotbid\n"
        "class Loud(slotbid.Learner):\n"
        "    def bid(self, seen):\n"
        "        if seen.slot == 900: os.write(1, b'said in slot 900\\n')\n"
        "        return 0\n"
    )
    shell.resize(80, 40)
    shell.run("slotbid run --ues 1 --slots 1000 --processes 0 --paced --learner loud.py:Loud")
    shell.until("q quit")
    shell.until_sound(0)
    assert re.search("said in slot 900.*Digest", shell.text, re.DOTALL)


@pytest.mark.long
def test_without_colour_or_unicode_it_is_still_a_dashboard(shell):
    shell.run(f"NO_COLOR=1 PYTHONIOENCODING=ascii {RUN} --processes 0")
    shell.until(r"o so far  \* recent  -- floor.*ooo.*\+---")
    shell.type("2\r")
    shell.until("Bids by state and queue.*777")
    shell.type("q")
    shell.until_sound(0)
    assert shell.output.isascii()
    styles = {
        code for codes in re.findall(rb"\[([\d;]*)m", shell.output) for code in codes.split(b";")
    }
    assert styles <= {b"0", b"1", b"2", b"4", b"7"}  # bold, dim, underlined and reversed


@pytest.mark.long_after_first
@pytest.mark.parametrize("way", ["{} --plain", "{} | cat", "TERM=dumb {}", "JPY_PARENT_PID=1 {}"])
def test_these_get_plain_lines_and_leave_the_keys_to_the_shell(shell, way):
    shell.run(way.format("slotbid run --ues 1 --slots 300 --processes 0 --paced"))
    shell.type("echo typed$((1 + 1))\n")
    shell.until("Digest.*typed2")
    assert b"\x1b[?" not in shell.output


@pytest.mark.long
def test_a_base_station_shows_its_address_while_it_waits_and_can_start_paused(shell, slotbid):
    shell.run("slotbid bs --ues 1 --bind 'tcp://127.0.0.1:*'")
    address = shell.until(r"joining: 0 of 1.*listens at (\S+)")[1]
    shell.type(" ")
    shell.until("Space resume")
    ue = slotbid.start("ue", "--connect", address)
    shell.until(r"\Aslotbid[^\n]* paused")
    shell.type("3n")
    shell.until("Slot 0 of")
    shell.type("q")
    shell.until_sound(0)
    ue.finish()


@pytest.mark.long
def test_typed_ahead_and_pasted_text_are_no_keys_except_in_the_filter(shell, tmp_path):
    shell.run(f"{RUN} --processes 0 --paced")
    shell.type("c\n")
    shell.until(RUNNING)
    wait_for(lambda: slots_shown(shell) > 1_000)  # a pause in the typing
    for text in ("cd runs\n", "\x1b[200~L\x1b[201~"):
        shell.type(text)
        shell.until("Pasted text is ignored")
        shell.type("2")
        shell.until("/ filter")
    shell.type("/")
    shell.until("Esc clear")
    shell.type("\x1b[200~quiet cell\x1b[201~")
    shell.until("quiet cell")
    shell.type("\x03")
    shell.until_sound(130)
    events = map(json.loads, (tmp_path / "record/events.jsonl").read_text().splitlines())
    assert {event["kind"] for event in events} <= {"joined", "running", "warning", "ended"}


@pytest.mark.long
def test_the_modes_are_restored_after_the_system_has_set_pendin(shell):
    shell.run(f"{RUN} --processes 0")
    shell.until(RUNNING)
    modes = termios.tcgetattr(shell.device)
    modes[tty.LFLAG] |= termios.PENDIN
    termios.tcsetattr(shell.device, termios.TCSANOW, modes)
    shell.type("q")
    shell.until_sound(0)


@pytest.mark.long
def test_a_large_terminal_that_was_left_non_blocking_gets_whole_frames(shell):
    shell.resize(200, 60)
    shell.run(f"{RUN} --processes 0")
    shell.until(RUNNING)
    os.set_blocking(shell.device, False)
    for key, words in (("2", "multiplier"), ("5", "telemetry"), ("1", "Groups")):
        shell.type(key)
        shell.until(words)
    shell.type("q")
    shell.until("Digest")
    frames = shell.output.split(b"\x1b[1;1H")[1:]
    assert all(b"q quit" in re.sub(rb"\x1b\[[\d;]*m", b"", frame) for frame in frames)
    assert len(frames) >= 4
