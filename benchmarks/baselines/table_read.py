"""Read a CSV file by pandas or by dffp. Prints the CPU seconds, and the peak memory above that of NumPy, in bytes.

python table_read.py pandas|dffp FILE
"""

import runpy
import sys
import time
from importlib import import_module
from pathlib import Path

peak_and_own = runpy.run_path(str(Path(__file__).parents[1] / "peak_memory.py"))["peak_and_own"]


def main(reader: str, path: Path) -> None:
    import_module("numpy")
    idle = peak_and_own()[0]
    module = import_module("pandas" if reader == "pandas" else "dffp_mpi.files.tables.reading")
    import_module("pyarrow.csv")  # neither reader's imports are timed
    began = time.process_time()
    if reader == "pandas":
        module.read_csv(path)
    else:
        module.read_table(path, raw=True)
    print(time.process_time() - began, peak_and_own()[0] - idle)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
