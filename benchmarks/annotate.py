"""`ecgnets annotate` on a day's ECG, beside NeuroKit2 and beside itself on ten days.

    pip install '.[benchmarks]'; ecgnets download mitdb
    python benchmarks/annotate.py [--repeats N]

Each is a whole process. ecgnets reads, detects, labels and writes all four outputs. NeuroKit2 reads
one lead with wfdb, cleans it and finds its peaks.
"""

import argparse
import tempfile
from pathlib import Path

from processes import run_python, write_long_record

NEUROKIT = """
import sys, neurokit2, wfdb
record = wfdb.rdrecord(sys.argv[1], channels=[0])
cleaned = neurokit2.ecg_clean(record.p_signal[:, 0], sampling_rate=record.fs)
neurokit2.ecg_findpeaks(cleaned, sampling_rate=record.fs)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="of all but the ten days")
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as scratch:
        day, days = (write_long_record(Path(scratch, f"h{hours}"), hours) for hours in (24, 240))
        annotate = ("-m", "ecgnets", "annotate", "--out", Path(scratch, "labels"))
        costs = {
            "NeuroKit2, 24 h": (theirs := run_python("-c", NEUROKIT, day, repeats=repeats)),
            "ecgnets, 24 h": (ours := run_python(*annotate, day, repeats=repeats)),
            "ecgnets, 240 h": (longer := run_python(*annotate, days)),
            "ecgnets --help": run_python("-m", "ecgnets", "--help", repeats=repeats),
        }
        page_mb = Path(scratch, "labels", "h24.html").stat().st_size / 1e6
    for name, cost in costs.items():
        print(f"{name:<18}{cost.seconds:8.2f} s{cost.peak_mb:8.0f} MB")
    print(f"\nTime over NeuroKit2's: {ours.seconds / theirs.seconds:.2f}")
    time, memory = (each / one for each, one in zip(longer, ours, strict=True))
    print(f"Ten times the length: {time:.1f} times the time, {memory:.2f} times the memory")
    print(f"The day's report: {page_mb:.2f} MB")


if __name__ == "__main__":
    main()
