"""client.py SOCKET ARGUMENTS: has the worker run `bsdelab ARGUMENTS` on this process's streams.

A script that imports nothing of the package, since its start is the whole overhead of a job.
"""

import json
import os
import signal
import socket
import sys


def main(address: str, arguments: list[str]) -> int:
    # Ctrl-C ends it with no traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with socket.socket(socket.AF_UNIX) as connection:
        if arguments[:1] == ["job"] and _is_accepted(connection, address, arguments):
            if status := connection.recv(1):
                return status[0]
            print("error: the job was killed, perhaps for want of memory", file=sys.stderr)
            return 1
    # The folder that holds this copy of the package.
    program = __file__.rsplit(os.sep, 3)[0]
    os.execv(sys.executable, [sys.executable, program, *arguments])


def _is_accepted(connection: socket.socket, address: str, arguments: list[str]) -> bool:
    try:
        connection.connect(address)
        socket.send_fds(connection, [b"\0"], [0, 1, 2])
        connection.sendall(json.dumps([arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n")  # noqa: PTH109
        return bool(connection.recv(1))
    except OSError:
        return False


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
