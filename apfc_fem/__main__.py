import sys

from apfc_fem.cli import main

sys.exit(main())
