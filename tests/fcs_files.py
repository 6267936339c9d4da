"""FCS files made byte by byte, with whatever faults a test wants."""

import numpy as np

START = 2000


def fcs(values, channels, markers=(), *, kind="F", bits=32, order=">", spare=0, **keywords):
    """`spare` bytes are added to the data and its recorded end. A keyword of None is left out."""
    values = np.asarray(values)
    if kind == "I":
        sizes = np.broadcast_to(bits, values.shape[1]) // 8
        end = "big" if order == ">" else "little"
        cells = ((v, size) for row in values.tolist() for v, size in zip(row, sizes, strict=True))
        data = b"".join(int(v).to_bytes(size, end) for v, size in cells)
    else:
        data = values.astype(f"{order}f{bits // 8}").tobytes()
    data += bytes(spare)
    text = {"BEGINDATA": START, "ENDDATA": START + len(data) - 1, "MODE": "L", "DATATYPE": kind}
    text |= {"BYTEORD": "4,3,2,1" if order == ">" else "1,2,3,4", "NEXTDATA": 0}
    text |= {"TOT": len(values), "PAR": len(channels)}
    for k, name in enumerate(channels, 1):
        text |= {f"P{k}S": markers[k - 1]} if markers else {}
        text |= {f"P{k}N": name, f"P{k}B": np.broadcast_to(bits, len(channels))[k - 1]}
        text |= {f"P{k}E": "0,0", f"P{k}R": 1024}
    pairs = ((k, str(v).replace("/", "//")) for k, v in (text | keywords).items() if v is not None)
    segment = ("/" + "".join(f"${k}/{v}/" for k, v in pairs)).encode()
    offsets = 58, 57 + len(segment), START, START + len(data) - 1, 0, 0
    header = b"FCS3.0    " + b"".join(b"%8d" % offset for offset in offsets)
    return (header + segment).ljust(START) + data


CHANNELS, MARKERS = ["FSC-A", "FL1-A", "FL2-A", "FL3-A", "Time"], ["", "CD3", "CD4", "CD19", ""]
SPILL = np.array([[1, 0.6, 0.05], [0.1, 1, 0.3], [0, 0.02, 1]])
POPULATIONS = 150 * np.sinh([[4, 4, 0], [4, 0, 0], [0, 0, 4.5]])


def tube(counts, seed=0, order=range(5), markers=MARKERS, **keywords):
    """A raw file with that many cells of each population; their populations; their true signals."""
    rng, truth = np.random.default_rng(seed), np.repeat(range(3), counts)
    true = POPULATIONS[truth] * rng.lognormal(0, 0.3, (len(truth), 3))
    true += rng.normal(0, 60, true.shape)
    values = np.c_[rng.normal(5e4, 8e3, len(truth)), true @ SPILL, np.arange(len(truth))]
    spill = ",".join(["3", *CHANNELS[1:4], *map(str, SPILL.ravel())])
    names = [CHANNELS[j] for j in order], [markers[j] or " " for j in order]
    return fcs(values[:, list(order)], *names, **{"SPILLOVER": spill} | keywords), truth, true
