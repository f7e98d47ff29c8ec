"""Speed and memory, as ratios measured side by side. Run each as ``python -m benchmarks.NAME``."""

import os

# Compilation is measured, so no stored program may hide it.
os.environ["EIVJAX_CACHE"] = "off"
