"""Times `slotbid trace` in each format, and on files past its limits: `make bench-traces`.

Each run is a process of its own, held to 2 GB of address space.
"""

import gzip
import io
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import savemat

from tests.captures import ip, pcap, pcapng, udp
from tests.commands import SLOTBID

CAP_BYTES = 2 * 10**9
COLUMNS = ["--size-column", "Length", "--time-column", "Time"]


def packets(rows):
    sizes = np.random.default_rng(1).integers(60, 1_500, rows)
    return pd.DataFrame({"Time": np.arange(rows) / 4_000, "Length": sizes})


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def capture(write, table):
    frames = [ip("192.0.2.1", udp(5004, bytes(8)), n)[0] for n in range(2**16)]
    return write([(250 * n, size, frames[n % 2**16]) for n, size in table["Length"].items()], "raw")


def lines(form, table):
    return "".join(form.format(*row) for row in table.itertuples()).encode()


def dated(form, table):
    times = pd.Timestamp("2024-03-14") + pd.to_timedelta(table["Time"], "s")
    return table.assign(Time=times.dt.strftime(form)).to_csv(index=False).encode()


FORMATS = {
    "CSV": lambda table: table.to_csv(index=False).encode(),
    "CSV, decimal commas": lambda table: table.to_csv(index=False, sep=";", decimal=",").encode(),
    "CSV, ISO dates": lambda table: dated("%Y-%m-%d %H:%M:%S.%f", table),
    "CSV, other dates": lambda table: dated("%d/%m/%Y %H:%M:%S.%f", table),
    "spaces": lambda table: table.to_csv(index=False, sep=" ").encode(),
    "key=value": lambda table: lines("UL: Time={1} Length={2}\n", table),
    "tshark": lambda table: lines("{0} {1:f} 192.0.2.1 → 192.0.2.2 UDP {2} Len=8\n", table),
    "JSON Lines": lambda table: table.to_json(orient="records", lines=True).encode(),
    "xlsx": lambda table: written(lambda file: table.to_excel(file, index=False)),
    "npz": lambda table: written(lambda file: np.savez(file, **table)),
    "mat": lambda table: written(lambda file: savemat(file, table.to_dict("series"))),
    "Parquet": lambda table: table.to_parquet(),
    "pcap": lambda table: capture(pcap, table),
    "pcapng": lambda table: capture(pcapng, table),
}


def packed(start, item, count, end=b""):
    return gzip.compress(start + item * count + end, 1)


def repeated(write, count):
    one, two = (write([(0, 60, b"")] * n, "raw") for n in (1, 2))
    return packed(one, two[len(one) :], count)


def sheet(rows):
    source = zipfile.ZipFile(io.BytesIO(FORMATS["xlsx"](packets(1))))

    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name in source.namelist():
                text = source.read(name).replace(b"</sheetData>", b"@@</sheetData>")
                archive.writestr(name, text.replace(b"@@", rows))

    return written(write)


def zeros(count, dtype="i1"):
    return {"Time": np.zeros(count, dtype), "Length": np.zeros(count, dtype)}


PAST_A_LIMIT = {
    "CSV": lambda: packed(b"Time,Length\n", b"1,2\n", 49_000_000),
    "empty lines": lambda: packed(b"", b"\n", 199_000_000),
    "UTF-16": lambda: packed(b"\xff\xfe", "1,2\n".encode("utf-16-le"), 24_000_000),
    "one line": lambda: packed("😀".encode(), b"1,", 99_000_000),
    "gzip": lambda: gzip.compress(bytes(10**6)) * 3_000,
    "key=value": lambda: packed(b"", b"Time=1 Length=2\n", 12_000_000),
    "JSON arrays": lambda: packed(b"[", b"[1,2],", 19_000_000, b"[1,2]]"),
    "JSON numbers": lambda: packed(b"[", b"1,", 99_000_000, b"1]"),
    "JSON objects": lambda: packed(b"[", b"{},", 60_000_000, b"{}]"),
    "JSON Lines": lambda: packed(b"", b'{"Length":[1,2,3,4,5,6,7,8,9]}\n', 4_000_000),
    "xlsx": lambda: sheet(b"<row><c><v>1</v></c></row>" * 6_000_000),
    "xlsx, far row": lambda: sheet(b'<row r="900000000"><c><v>1</v></c></row>'),
    "xlsx, far columns": lambda: sheet(b'<row><c r="XFD1"><v>1</v></c></row>' * 1_000_000),
    "npy": lambda: gzip.compress(written(lambda f: np.save(f, np.zeros(19 * 10**7, "i1"))), 1),
    "npz": lambda: written(lambda file: np.savez_compressed(file, **zeros(9 * 10**7))),
    "mat": lambda: written(lambda file: savemat(file, zeros(9 * 10**7), do_compression=True)),
    "Parquet": lambda: pd.DataFrame(zeros(5 * 10**7)).to_parquet(),
    "pcap": lambda: repeated(pcap, 12_000_000),
    "pcapng": lambda: repeated(pcapng, 6_000_000),
}


def measure(path, command=SLOTBID):
    """The seconds, the peak memory in MB, the exit status, and what was said."""
    columns = ["--size-column", "1", "--sample-ms", "1"] if path.name == "npy" else COLUMNS
    start = time.perf_counter()
    with subprocess.Popen(
        ["prlimit", f"--as={CAP_BYTES}", command, "trace", "traffic", path, "--json", *columns],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    return time.perf_counter() - start, usage.ru_maxrss / 1e3, status >> 8, said.strip()


def write(path, make, *arguments):
    """In a child, since a process that has grown would pass its peak memory on to `measure`."""
    if not (child := os.fork()):
        path.write_bytes(make(*map(packets, arguments)))
        os._exit(0)
    os.waitpid(child, 0)
    return path


def main(folder, other=None):
    print(
        f"{'':22}{'1,000,000 rows':>18}{'÷ 100,000 rows':>18}{'time ÷ other' if other else '':>14}"
    )
    for name, make in FORMATS.items():
        paths = [write(folder / str(rows), make, rows) for rows in (10, 10**5, 10**6)]
        jobs = [(path, SLOTBID) for path in paths] + [(paths[-1], other)] * bool(other)
        rounds = [[measure(*job) for job in jobs] for _ in range(1 if name == "xlsx" else 3)]
        assert not any(run[2] for runs in rounds for run in runs[:3]), rounds
        start, tenth, whole, *others = np.median([[run[:2] for run in r] for r in rounds], axis=0)
        growth = (whole - start) / (tenth - start)  # less what starting the command takes
        slower = f"{growth[0]:.1f}" if whole[0] > 1.5 * start[0] else "too quick"
        against = f"{whole[0] / others[0][0]:.2f}" if other else ""
        cost = f"{name:22}{whole[0]:8.1f} s{whole[1]:5.0f} MB"
        print(f"{cost}{slower:>10}{growth[1]:8.1f}{against:>14}")
    print("\nPast a limit")
    for name, make in PAST_A_LIMIT.items():
        seconds, megabytes, status, said = measure(write(folder / name, make))
        print(
            f"{name:22}{seconds:8.1f} s{megabytes:5.0f} MB  {status}  {said.split(': ')[-1][:70]}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *sys.argv[1:])
