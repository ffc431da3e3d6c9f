"""Kills, freezes and cuts off UE processes at random, and in an open cell lets them leave and join,
to find hangs and orphans: `make soak`."""

import contextlib
import os
import random
import signal
import socket
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import psutil

from tests.commands import FOREVER, Commands, alive, wait_for
from tests.relay import lend_secret
from tests.rig import balanced

UES, FAULTS_A_CELL = 8, 100
REAL_TIME = ("--realtime", "--set", "cell.slot_ms=2")
STANDING = ("--signalling", "standing", "--set", "cell.report_delay_slots=15")
BSR = ("--signalling", "bsr")
MODES = (
    *(STANDING, (), BSR),
    *((*STANDING, *REAL_TIME), REAL_TIME, (*BSR, *REAL_TIME)),
    (*STANDING, "--paced"),
)


class Cable:
    """Passes TCP connections on to the base station, until they are cut."""

    def __init__(self, address):
        self._port, self._sockets = int(address.rpartition(":")[2]), []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self.listing = lend_secret(address, self.address)
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                ends = [self._server.accept()[0]]
                ends.append(socket.create_connection(("127.0.0.1", self._port)))
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            while data := source.recv(2**16):
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        while self._sockets:
            with self._sockets.pop() as end, contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def one_cell(slotbid, chance, counts, mode, is_open):
    mode = (*mode, "--open") if is_open else mode
    station = slotbid.station("--ues", UES, "--slots", FOREVER, "--lost-after", 1, *mode)
    cables = [Cable(station.address) for _ in range(UES)]
    ues = {number: slotbid.ue(cables[number], "--id", number) for number in range(UES)}
    station.until("running")
    thaw_at, everyone, leavers = {}, [*station.family(), *(ue.process for ue in ues.values())], {}

    def start(number):
        if leaver := leavers.pop(number, None):
            thaw(thaw_at)
            leaver.finish(0, 60)
        ues[number] = slotbid.ue(cables[number], "--id", number)
        everyone.append(ues[number].process)

    def thaw(processes):
        for process in alive(processes):
            process.resume()

    for _ in range(FAULTS_A_CELL):
        number = chance.randrange(UES)
        fault = chance.choice(["kills", "freezes", "cuts", *["leaves"] * 2 * is_open])
        if number not in ues:
            fault = "joins"
            start(number)
        elif fault == "leaves":  # it may be frozen or cut off meanwhile
            thaw(thaw_at if "attached" not in ues[number].err else ())
            wait_for(lambda ue=ues[number]: "attached" in ue.err)
            leavers[number] = ues.pop(number)
            leavers[number].process.terminate()
        elif fault == "cuts":
            cables[number].cut()
        elif fault == "kills":
            with contextlib.suppress(psutil.NoSuchProcess):
                ues[number].process.kill()
            ues[number].process.wait()
            start(number)
        else:
            ues[number].process.suspend()
            thaw_at[ues[number].process] = time.monotonic() + chance.uniform(0, 2.5)
        counts[fault] += 1
        time.sleep(chance.uniform(0, 0.4))
        thaw(process for process, due in thaw_at.items() if due < time.monotonic())
    thaw(thaw_at)
    for number in list(leavers):
        start(number)

    def attached():
        return sum(len(station.events(kind)) * sign for kind, sign in SIGNS.items())

    def have_quit():
        return [ue.err for ue in ues.values() if ue.process.poll() is not None]

    def are_all_back():
        return attached() == UES and all("attached" in ue.err for ue in ues.values())

    station.until_more_slots()  # by then the base station has noticed the last fault
    wait_for(lambda: have_quit() or are_all_back())
    assert not have_quit(), have_quit()
    station.until_more_slots()
    station.process.send_signal(signal.SIGINT)
    summary = station.finish(130, 60).json
    assert balanced(summary)
    for ue in ues.values():
        ue.finish(0, 60)
    wait_for(lambda: not alive(everyone))
    for cable in cables:
        cable.listing.close()
    counts.update(
        slots=summary["slots"], losses=summary["losses"], left=len(station.events("left"))
    )


SIGNS = {"joined": 1, "returned": 1, "lost": -1, "left": -1}

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    seed, totals = int(os.environ.get("SEED", 1)), Counter()
    for cell in range(int(sys.argv[1]) // FAULTS_A_CELL):
        with tempfile.TemporaryDirectory() as folder:
            commands = Commands(Path(folder))
            try:
                mode = MODES[cell % len(MODES)]
                one_cell(commands, random.Random(f"{seed} {cell}"), totals, mode, cell % 2 == 0)
            finally:
                commands.close()
        print(dict(totals), flush=True)
    print("no hang, and no orphan")
