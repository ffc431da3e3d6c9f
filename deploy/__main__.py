"""The `slotbid` command. It turns every expected failure into one message and an exit status."""

import os
import sys

from protocol.errors import InputError, RunError
from protocol.text import printable


def main() -> None:
    # This must come before numpy loads. Idle BLAS threads cost start-up time and memory.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        # A UE process is started by the hundred, so it loads nothing that the others need.
        if sys.argv[1:2] == ["ue"]:
            from deploy.cli.ue import main as run_ue

            run_ue(sys.argv[2:])
        else:
            from deploy.cli.main import main as run_command

            run_command(sys.argv[1:])
        sys.stdout.flush()
    except (InputError, RunError) as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os._exit(1)  # the reader has gone, and a flush at exit would only fail again
    except OSError as error:
        _fail(f"{error.filename or 'output'}: {error.strerror}; mend that and try again", 1)


def _fail(message: str, status: int) -> None:
    for line in message.split("\n"):
        print(f"slotbid: {printable(line)}", file=sys.stderr)
    sys.exit(status)


if __name__ == "__main__":
    main()
