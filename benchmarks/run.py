"""Run the benchmarks: python benchmarks/run.py [name ...]

They need the extras [bench,dask], and ROOT in this Python or in the one that $ROOT_PYTHON names.
"""

import subprocess
import sys
from pathlib import Path

NAMES = (
    "whole_fits",
    "many_fits",
    "search",
    "bs_decay",
    "speed",
    "toy_speed",
    "csv_speed",
    "multivariate",
    "regions",
    "large_samples",
    "applications",
    "accuracy",
    "weak_bump",
    "resolution_bias",
    "random_fits",
    "differential_pdfs",
    "profiled_templates",
    "responses",
    "goodness_of_fit",
    "variations",
    "significance",
    "hepstats_speed",
)

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(NAMES):
        sys.exit(f"{__doc__}\nNames: {', '.join(NAMES)}")
    for name in sys.argv[1:] or NAMES:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=False).returncode:
            sys.exit(1)
