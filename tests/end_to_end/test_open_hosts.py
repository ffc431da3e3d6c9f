"""UE processes join and leave an open cell from two hosts, which are network namespaces."""

import csv
import random

import pytest

from deploy import api
from tests.commands import wait_for
from tests.end_to_end.test_hosts import built_lab, lab  # noqa: F401
from tests.rig import balanced

pytestmark = [pytest.mark.xdist_group("lab"), pytest.mark.long]
ADDRESS, STAYS = "tcp://10.77.0.1:5555", 50


@pytest.mark.parametrize("scheme", ["per-slot", "standing"])
def test_fifty_joins_and_leaves_lose_nothing_and_replay(slotbid, lab, scheme):  # noqa: F811
    slotbid("keygen", "keys", "--client", "a", "--client", "b")
    cell = ("--ues", 12, "--signalling", scheme, "--open", "--paced", "--json", "--out", "r")
    access = ("--bind", ADDRESS, "--keys", "keys/server.key")
    station = slotbid.start("bs", *cell, *access, prefix=lab.inside("desk"))
    chance, staying = random.Random(scheme), []
    for number in range(STAYS):
        host = "ab"[number % 2]
        words = ("--connect", ADDRESS, "--keys", f"keys/{host}.key", "--count", 1 + number % 3 // 2)
        staying.append(slotbid.start("ue", *words, prefix=lab.inside(host)))
        if len(staying) > 3:
            ue = staying.pop(chance.randrange(2))
            wait_for(lambda ue=ue: "attached" in ue.err)
            ue.process.terminate()
            ue.finish()
    for ue in staying:
        wait_for(lambda ue=ue: "attached" in ue.err)
        ue.process.terminate()
        ue.finish()
    station.until("left", STAYS)
    station.process.terminate()
    summary = station.finish(143).json

    assert len(station.events("joined")) == STAYS
    assert (summary["losses"], summary["wire"]["security"]) == (0, "curve")
    assert balanced(summary)
    assert not any(ue["fragments_lost"] or ue["partial"] for ue in summary["ues"])
    with (station.record / "presence.csv").open() as file:
        assert sum(row["event"] == "join" for row in csv.DictReader(file)) > STAYS
    again = api.run(station.record / "scenario.toml")
    assert summary["digest"] == again["digest"]
    for key in ("slots_present", "fragments_arrived", "fragments_queued", "delay_p95_ms"):
        assert [ue[key] for ue in summary["ues"]] == [ue[key] for ue in again["ues"]]
