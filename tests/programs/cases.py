"""Runs each case file to the time that the first argument gives, into a folder of its name."""

import sys
from pathlib import Path

import apfc_fem as apfc

for path in map(Path, sys.argv[2:]):
    apfc.Case(path, [f"time.end={sys.argv[1]}"]).run(path.with_suffix(""))
