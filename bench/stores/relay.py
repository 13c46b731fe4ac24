"""TCP relays on loopback that hold every byte back, as a long link does.

They need no netem in the kernel. A connection's two ends each talk to the relay at no distance, so
the round trip shows in the handshake and in all that the programs say to each other, but not in
TCP's own slow start and windows.
"""

import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Queue
from threading import Lock, Thread

from connection import HOST

# One direction of a connection holds at most so many pieces of at most this size. A full queue
# makes the sender wait. The bound is far above what a sender puts on the way in a delay.
PIECE_BYTES = 256 * 1024
PIECES = 4096

# A piece is the time at which it is due, and its bytes. An empty one is the end of the stream.
Piece = tuple[float, bytes]


class Relays:
    def __init__(self, round_trip: float) -> None:
        self.round_trip = round_trip
        self.listeners: list[socket.socket] = []
        self.bytes_carried = 0
        self.counting = Lock()

    def to(self, port: int) -> int:
        """Opens a relay to `port`, and gives the port that it listens on."""
        listener = socket.create_server((HOST, 0))
        self.listeners.append(listener)
        spawn(lambda: self.accept(listener, port))
        return int(listener.getsockname()[1])

    def close(self) -> None:
        """Takes no more connections. Those that are open end with the programs that made them."""
        for listener in self.listeners:
            listener.shutdown(socket.SHUT_RDWR)

    def accept(self, listener: socket.socket, port: int) -> None:
        with listener, suppress(OSError):
            while True:
                spawn(partial(self.join, listener.accept()[0], port))

    def join(self, caller: socket.socket, port: int) -> None:
        # Over a real link, the caller could send nothing until TCP's handshake was back.
        time.sleep(self.round_trip)
        with caller, suppress(ConnectionError), socket.create_connection((HOST, port)) as callee:
            for end in (caller, callee):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = spawn(lambda: self.carry(callee, caller))
            self.carry(caller, callee)
            answers.join()

    def carry(self, source: socket.socket, target: socket.socket) -> None:
        on_the_way: Queue[Piece] = Queue(PIECES)
        delivery = spawn(lambda: deliver(on_the_way, target))
        with suppress(OSError):
            while data := source.recv(PIECE_BYTES):
                on_the_way.put((time.monotonic() + self.round_trip / 2, data))
                with self.counting:
                    self.bytes_carried += len(data)
        on_the_way.put((time.monotonic() + self.round_trip / 2, b""))
        delivery.join()


def deliver(on_the_way: Queue[Piece], target: socket.socket) -> None:
    """Empties the queue even if the target has gone, so that its source is never left waiting."""
    while True:
        due, data = on_the_way.get()
        if (early := due - time.monotonic()) > 0:
            time.sleep(early)
        with suppress(OSError):
            if data:
                target.sendall(data)
            else:
                target.shutdown(socket.SHUT_WR)
        if not data:
            return


def spawn(work: Callable[[], None]) -> Thread:
    thread = Thread(target=work, daemon=True)
    thread.start()
    return thread
