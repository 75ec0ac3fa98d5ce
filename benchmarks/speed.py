"""Speed and memory, each as a ratio to something timed in the same run. Run it on an idle machine.

python benchmarks/speed.py [PART ...]

A map's part may be given a size, as in map-throughput=2000 (sites) or map-memory=1 (GB).
"""

import subprocess
import sys

import speed_engine
import speed_kernels
import speed_maps

PARTS = speed_kernels.PARTS | speed_engine.PARTS | speed_maps.PARTS

if __name__ == "__main__":
    names = sys.argv[1:] or list(PARTS)
    if len(names) == 1:
        name, *size = names[0].split("=")
        PARTS[name](*map(int, size))
    else:
        # A process for each part, so that one's memory is not charged to the next.
        for name in names:
            subprocess.run([sys.executable, __file__, name], check=True)
