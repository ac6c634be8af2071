import sys

from jaxripple.cli import main

sys.exit(main())
