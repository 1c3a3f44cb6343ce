"""Times flightd beside its peers: `python -m benchmarks [NAME...]`.

Each module whose name has no leading underscore covers one area. Its functions marked `@benchmark` yield the
rows, and NAME chooses a module or such a function.
"""

import os

# Before NumPy is imported, which starts the threads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
