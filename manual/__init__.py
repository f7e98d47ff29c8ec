"""Run the manual's examples, and build its site. CONTRIBUTING.md gives the conventions."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
