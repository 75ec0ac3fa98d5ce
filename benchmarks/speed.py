"""Speed and memory, each as a ratio to something timed in the same run. Run it on an idle machine.

python benchmarks/speed.py [PART ...]
"""

import subprocess
import sys

import speed_engine
import speed_kernels

PARTS = speed_kernels.PARTS | speed_engine.PARTS

if __name__ == "__main__":
    names = sys.argv[1:] or list(PARTS)
    if len(names) == 1:
        PARTS[names[0]]()
    else:
        # A process for each part, so that one's memory is not charged to the next.
        for name in names:
            subprocess.run([sys.executable, __file__, name], check=True)
