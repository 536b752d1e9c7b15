"""Files as the makers' systems write them."""

import struct

import numpy as np
from helpers import join_rows

NAMES = ["Trigger 1", "Trigger 2", "Trigger 3", "NA [Z]", "NA [Y]", "AB [Z]", "AB [Y]"]
RATE = 1200


def write_cmeg(path, volts, times=None):
    times = np.arange(volts.shape[1]) / RATE if times is None else times
    with path.open("wb") as stream:
        for block in np.hsplit(np.vstack([times, volts]), volts.shape[1] // 120):
            stream.write(
                struct.pack(">II", *block.shape) + block.astype(">f8").tobytes()
            )
    return path


def write_table(folder, names=NAMES, sensor="MEGMAG", stem="run"):
    rows = [[n, "TRIG" if "Trigger" in n else sensor, "2.7", "good"] for n in names]
    path = folder / f"{stem}_channels.tsv"
    path.write_text(join_rows([["name", "type", "V/nT", "status"], *rows]))


def write_session(folder, stem="run", gain="1.00x", first="MEG Data"):
    text = f"{first}\nOPM Gain: {gain}\nSensor Names: {', '.join(NAMES)}\n"
    (folder / f"{stem}_SessionInfo.txt").write_text(text)


def write_lvm(path, columns, times=None, every=None):
    count = len(next(iter(columns.values())))
    times = np.arange(count) / 375 if times is None else times
    head = "Y_Unit_Label\tpT\tpT\n***End_of_Header***\n"
    head += "\t".join(["X_Value", *columns, "Comment"]) + "\n"
    lines = ["LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\n\t\n"]
    for index, row in enumerate(np.transpose([times, *columns.values()])):
        lines += ["\t\nChannels\t9\n" + head] * (index % (every or count) == 0)
        lines.append("\t".join(f"{x:.6f}".replace("nan", "") for x in row) + "\n")
    path.write_text("".join(lines))
    return path
