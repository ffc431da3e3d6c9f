"""Coverage-guided fuzzing of the trace readers that this project wrote: `make fuzz`."""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["deploy.scenario.traces", "deploy.scenario.textfile"]):
    from deploy.scenario.traces.series import read_channel, read_traffic

from protocol.errors import InputError
from protocol.models import ChannelTrace, TrafficTrace
from tests.captures import LINKS, frame, gtp, ip, pcap, pcapng, udp
from tests.deploy.scenario.test_trace_captures import CAPTURED, SOURCES, in_turn
from tests.deploy.scenario.test_trace_logs import CHANNELS, TRAFFIC
from tests.deploy.scenario.test_trace_shapes import CONSOLE, REFUSED
from tests.deploy.scenario.test_traces import RESAVED


def sound_files():
    for link in LINKS:
        packets = [(7, 90, frame(link, source)) for source in ("192.0.2.1", "2001:db8::1")]
        yield from (pcap(packets, link), pcapng(packets, link, ">", 10**9))
    for source in SOURCES:
        yield from (write(source)[:1_000] for write in CAPTURED.values())
        inner = ip(source, udp(5004, bytes(80)), mtu=112)
        frames = [frame for one in inner for frame in ip(source, gtp(one, True), mtu=136)]
        yield pcap(in_turn(frames), "raw")
    yield from (text.encode() for text in (CONSOLE, *(case[0] for case in REFUSED.values())))
    yield b"10:00:01 UL: rnti=1 snr=3dB\n10:00:02 UL: rnti=2 snr=-4dB\n"
    texts = [*RESAVED.values(), *(case[0] for case in (*CHANNELS.values(), *TRAFFIC.values()))]
    yield from (text.encode() if isinstance(text, str) else text for text in texts)


def one_input(data):
    FILE.write_bytes(data)
    for read, spec in SPECS:
        with contextlib.suppress(InputError):
            read(spec)


with tempfile.TemporaryDirectory() as scratch:
    FILE, corpus = Path(scratch, "trace"), Path(scratch, "corpus")
    SPECS = [
        (read_channel, ChannelTrace(file=str(FILE), column="snr", time_column="time")),
        (read_channel, ChannelTrace(file=str(FILE), column=2, decimal="comma")),
        (read_traffic, TrafficTrace(file=str(FILE))),
        (read_traffic, TrafficTrace(file=str(FILE), size_column=9, where=("11=no", "8=5004"))),
        (read_traffic, TrafficTrace(file=str(FILE), size_column=1, gap_column=2, where="3=a")),
    ]
    corpus.mkdir()
    for number, sound in enumerate(sound_files()):
        (corpus / str(number)).write_bytes(sound)
    atheris.Setup([*sys.argv, str(corpus)], one_input)
    atheris.Fuzz()
