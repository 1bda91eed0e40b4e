"""`python -m support.dying_command FILE N ARGS...` is `ivadapt ARGS...`, but SIGKILLed just
before it would put a file named FILE in place for the Nth time."""

import os
import signal
import sys
from pathlib import Path

from ivadapt.cli.main import main


def die_before_publishing(name, count):
    replace, published = os.replace, []

    def replace_or_die(source, target):
        published.append(Path(target).name)
        if published.count(name) == count:
            os.kill(os.getpid(), signal.SIGKILL)
        replace(source, target)

    os.replace = replace_or_die


if __name__ == "__main__":
    die_before_publishing(sys.argv.pop(1), int(sys.argv.pop(1)))
    main()
