"""Write the seeds of scan.c: python fuzz/scan_seeds.py DIRECTORY"""

import sys
from pathlib import Path
from random import Random

from support import streams, wire

_WALKS = 6
_USUAL_RULES = 0x74


def seeds(random: Random) -> list[tuple[int, bytes]]:
    packets = streams.connection(random, 1, 12)
    link = random.randrange(4)
    name = ("ethernet", "cooked", "cooked2", "raw")[link]
    return [
        (0, streams.bgp(random, 12)),
        (1, streams.bmp(random, 12)),
        (2, streams.mrt(random, 12)),
        (3, streams.dump(random, 100, 12)),
        (4 + _WALKS * link, wire.pcap(packets, name)[24:]),
        (5 + _WALKS * link, wire.pcapng(packets, [name])),
    ]


if __name__ == "__main__":
    for seed in range(30):
        for walk, data in seeds(Random(seed)):
            Path(sys.argv[1], f"seed-{seed}-{walk}").write_bytes(
                bytes((walk, _USUAL_RULES, seed % 3 * 9)) + data
            )
