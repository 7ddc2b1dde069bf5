"""`python -m edjax`."""

from edjax.cli import main

raise SystemExit(main())
