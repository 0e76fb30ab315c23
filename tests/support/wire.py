"""Peers that misbehave in ways no library will: raw sockets, and a serial line made of pseudo-terminals."""

import os
import select
import socket
import struct
import tty
from contextlib import contextmanager, suppress
from threading import Event, Thread
from typing import NamedTuple


@contextmanager
def raw_server(attend, port=0):
    """`attend` gets each client's socket, on a thread of its own. Yields the port."""
    clients = []

    def serve(client):
        with suppress(OSError), client:
            attend(client)

    def accept():
        with suppress(OSError):
            while True:
                clients.append(server.accept()[0])
                Thread(target=serve, args=clients[-1:], daemon=True).start()

    with socket.create_server(("127.0.0.1", port)) as server:
        Thread(target=accept, daemon=True).start()
        try:
            yield server.getsockname()[1]
        finally:
            for sock in (server, *clients):
                with suppress(OSError):
                    sock.shutdown(socket.SHUT_RDWR)


class Asked(NamedTuple):
    transaction: int
    unit: int
    function: int
    address: int
    size: int

    def reply(self, words, transaction=None, function=None):
        pdu = struct.pack(f">BBB{len(words)}H", self.unit, function or self.function, 2 * len(words), *words)
        return struct.pack(">HHH", self.transaction if transaction is None else transaction, 0, len(pdu)) + pdu

    def refuse(self, code):
        return struct.pack(">HHHBBB", self.transaction, 0, 3, self.unit, self.function | 0x80, code)

    def from_map(self, registers):
        wanted = range(self.address, self.address + self.size)
        return self.reply([registers[a] for a in wanted]) if all(a in registers for a in wanted) else self.refuse(2)


def requests(client):
    while len(frame := client.recv(12)) == 12:
        transaction, _, _, *rest = struct.unpack(">HHHBBHH", frame)
        yield Asked(transaction, *rest)


def scripted(answer, port=0):
    """A Modbus TCP server that sends what `answer` returns for each request, and nothing for None."""

    def attend(client):
        for asked in requests(client):
            client.sendall(answer(asked) or b"")

    return raw_server(attend, port)


def rtu_frame(pdu):
    crc = 0xFFFF
    for byte in pdu:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return pdu + struct.pack("<H", crc)


@contextmanager
def serial_line():
    """Yields the two ends' paths."""
    (near, near_end), (far, far_end), done = os.openpty(), os.openpty(), Event()
    for end in (near_end, far_end):
        tty.setraw(end)

    def carry():
        while not done.is_set():
            for source in select.select([near, far], [], [], 0.05)[0]:
                os.write(far if source == near else near, os.read(source, 1024))

    thread = Thread(target=carry)
    thread.start()
    try:
        yield os.ttyname(near_end), os.ttyname(far_end)
    finally:
        done.set()
        thread.join()
        for handle in (near, near_end, far, far_end):
            os.close(handle)


def relay(target_port, port=0):
    """A link that can be cut, by leaving its `with`."""

    def attend(client):
        with socket.create_connection(("127.0.0.1", target_port)) as target:
            splice(client, target)

    return raw_server(attend, port)


def splice(one, other):
    while True:
        for source in select.select([one, other], [], [])[0]:
            if not (data := source.recv(65536)):
                return
            (other if source is one else one).sendall(data)
