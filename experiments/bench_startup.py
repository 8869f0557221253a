"""What starting costs, against `import numpy`."""

import subprocess
import sys

from common import seconds, table

COMMANDS = {
    "import numpy": ["-c", "import numpy"],
    "import mcbe": ["-c", "import mcbe"],
    "mcbe --help": ["-m", "mcbe", "--help"],
    "a first estimate, from cached kernels": ["-c", "import mcbe; mcbe.estimate([[1, 1], [1, 1]])"],
}
times = {
    name: seconds(
        lambda a=arguments: subprocess.run([sys.executable, *a], capture_output=True, check=True), 9
    )
    for name, arguments in COMMANDS.items()
}
print(
    table(["", "time (s)", "ratio"], [[k, t, t / times["import numpy"]] for k, t in times.items()])
)
