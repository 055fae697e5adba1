"""Reading 2.4 and 24 hours at 360 Hz, from CSV and from EDF.

    python benchmarks/reading.py

Each is a whole process that opens the file and goes through one lead, as `annotate` does. The CSV
has a time column and one lead; the EDF has two leads.
"""

import argparse
import tempfile
from pathlib import Path

from processes import FS, run_python, write_long_record

READ = """
import sys
from ecgnets.records.reading import open_recording
lead = open_recording(sys.argv[1]).ecg_leads()[0]
assert lead.fs == 360
for start in range(0, lead.samples, 1_000_000):
    lead.read(start, min(lead.samples, start + 1_000_000))
"""


def convert(record: Path) -> None:
    import edfio

    import ecgnets

    content = ecgnets.read(record)
    signals = zip(content.signal.astype(float), content.leads, strict=True)
    edf = edfio.Edf(
        [edfio.EdfSignal(row, FS, label=name, physical_dimension="mV") for row, name in signals]
    )
    edf.write(record.with_suffix(".edf"))
    fractions = [f"{at / FS:.3f}"[1:] for at in range(FS)]
    with record.with_suffix(".csv").open("w") as file:
        file.write("time (s),MLII (uV)\n")
        for second, values in enumerate(
            (1000 * content.signal[0]).round().astype(int).reshape(-1, FS)
        ):
            rows = zip(fractions, values.tolist(), strict=True)
            file.write("".join([f"{second}{fraction},{value}\n" for fraction, value in rows]))


def measure() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for number, hours in enumerate((2.4, 24)):
            record = write_long_record(Path(scratch, f"r{number}"), hours)
            run_python(__file__, "--convert", record)  # apart, to keep this process small
            for file in (record.with_suffix(".csv"), record.with_suffix(".edf")):
                cost, size_mb = run_python("-c", READ, file), file.stat().st_size / 1e6
                print(
                    f"{file.suffix} {hours:4} h {size_mb:6.0f} MB:",
                    f"{cost.seconds:6.2f} s, {cost.peak_mb:4.0f} MB",
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--convert", type=Path, help=argparse.SUPPRESS)
    if record := parser.parse_args().convert:
        convert(record)
    else:
        measure()


if __name__ == "__main__":
    main()
