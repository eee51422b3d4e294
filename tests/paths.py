"""Where the tests find the manual, and data that is not shipped with the project."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
OUTSIDE_DATA = ROOT.parent / "shared" / "data"  # tests that read it skip where it is absent
