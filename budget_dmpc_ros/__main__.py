"""`python -m budget_dmpc_ros` is the `budget-dmpc` command."""

import sys

from budget_dmpc_ros.cli.main import main

sys.exit(main())
