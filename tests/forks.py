"""Commands in processes of their own. A fork saves the seconds that importing torch takes."""

import multiprocessing
import os
import sys
from contextlib import contextmanager

CONTEXT = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def _run(arguments, variables, prepare, sender):
    from tests.conftest import run_cli

    os.environ.update({name: str(value) for name, value in variables.items()})
    if prepare:
        prepare()
    outcome = run_cli(*arguments)
    sender.send((outcome.out, outcome.err))
    sys.exit(outcome.status)


@contextmanager
def started(*arguments, variables=None, prepare=None):
    """Start `mvgcnn ...`. Yields a function that waits, and gives the exit code and the output."""
    receiver, sender = CONTEXT.Pipe(duplex=False)
    process = CONTEXT.Process(target=_run, args=(arguments, variables or {}, prepare, sender))
    process.start()
    sender.close()

    def wait():
        assert receiver.poll(300)
        try:
            out, err = receiver.recv()
        except EOFError:  # it was killed
            out = err = ""
        process.join(60)
        return process.exitcode, out, err

    try:
        yield wait
    finally:
        process.kill()
