import sys

from steadyset.cli.main import main

sys.exit(main())
