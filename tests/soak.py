"""Kills and freezes UE processes at random, and looks for hangs and orphans: `make soak`."""

import contextlib
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

from tests.commands import FOREVER, Commands, alive, wait_for
from tests.rig import balanced

UES, FAULTS_A_CELL = 8, 100


def one_cell(slotbid, chance, counts, mode):
    station = slotbid.station("--ues", UES, "--slots", FOREVER, "--lost-after", 1, *mode)
    ues = [slotbid.ue(station, "--id", ue) for ue in range(UES)]
    station.until("running")
    thaw_at, everyone = {}, [*station.family(), *(ue.process for ue in ues)]
    for _ in range(FAULTS_A_CELL):
        number = chance.randrange(UES)
        if kill := chance.random() < 0.5:
            with contextlib.suppress(psutil.NoSuchProcess):
                ues[number].process.kill()
            ues[number].process.wait()
            ues[number] = slotbid.ue(station, "--id", number)
            everyone.append(ues[number].process)
        else:
            ues[number].process.suspend()
            thaw_at[ues[number].process] = time.monotonic() + chance.uniform(0, 2.5)
        counts["kills" if kill else "freezes"] += 1
        time.sleep(chance.uniform(0, 0.4))
        for process in alive(p for p, due in thaw_at.items() if due < time.monotonic()):
            process.resume()
    for process in alive(thaw_at):
        process.resume()

    def attached():
        return sum(len(station.events(kind)) * sign for kind, sign in SIGNS.items())

    def have_quit():
        return [ue.err for ue in ues if ue.process.poll() is not None]

    wait_for(lambda: have_quit() or (attached() == UES and all("attached" in ue.err for ue in ues)))
    assert not have_quit(), have_quit()
    station.until_more_slots()
    station.process.send_signal(signal.SIGINT)
    summary = station.finish(130, 60).json
    assert balanced(summary)
    for ue in ues:
        ue.finish(0, 60)
    wait_for(lambda: not alive(everyone))
    counts.update(slots=summary["slots"], losses=summary["losses"])


SIGNS = {"joined": 1, "returned": 1, "lost": -1}

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    seed, totals = int(os.environ.get("SEED", 1)), Counter()
    for cell in range(int(sys.argv[1]) // FAULTS_A_CELL):
        with tempfile.TemporaryDirectory() as folder:
            commands = Commands(Path(folder))
            try:
                pace = ["--realtime", "--set", "cell.slot_ms=2"] * (cell % 2)
                one_cell(commands, random.Random(f"{seed} {cell}"), totals, pace)
            finally:
                commands.close()
        print(dict(totals), flush=True)
    print("no hang, and no orphan")
