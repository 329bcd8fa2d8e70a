"""`python -m pedtrack_ros` is `pedtrack`."""

import sys

from pedtrack_ros.cli.main import main

if __name__ == '__main__':
    sys.exit(main())
