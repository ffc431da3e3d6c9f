"""The `slotbid` command. It turns every expected failure into one message and an exit status."""

import gc
import os
import sys
import threading
import time

from deploy.results.output import exit_now, explain, harden_streams, results
from protocol.errors import InputError, RunError
from protocol.text import printable

_THREAD_GRACE_S = 2.0


def main() -> None:
    # This must come before numpy loads. Idle BLAS threads cost start-up time and memory.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    harden_streams()
    status = _command()
    threading.Thread(target=_outwait_threads, args=(status,), daemon=True).start()
    # Python's own last collections take twice as long, and keys typed meanwhile reach the shell.
    gc.collect()
    gc.freeze()
    sys.exit(status)


def _command() -> int:
    try:
        # A UE process is started by the hundred, so it loads nothing that the others need.
        if sys.argv[1:2] == ["ue"]:
            from deploy.cli.ue import main as run_ue

            run_ue(sys.argv[2:])
        else:
            from deploy.cli.main import main as run_command

            run_command(sys.argv[1:])
        results().flush()
    except (InputError, RunError) as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        return 130
    except SystemExit as request:
        return int(request.code or 0)
    except BrokenPipeError:
        os._exit(1)  # the reader has gone, and a flush at exit would only fail again
    except OSError as error:
        # If the output is what failed, Python's own flush at exit would print a traceback.
        exit_now(_fail(explain(error), 1))
    return 0


def _fail(message: str, status: int) -> int:
    for line in message.split("\n"):
        print(f"slotbid: {printable(line)}", file=sys.stderr)
    return status


def _outwait_threads(status: int) -> None:
    """Python waits at exit for every thread, and one of a plug-in's may never end."""
    time.sleep(_THREAD_GRACE_S)
    if any(not t.daemon and t is not threading.main_thread() for t in threading.enumerate()):
        exit_now(status)


if __name__ == "__main__":
    main()
