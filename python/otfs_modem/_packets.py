"""A stream of bytes in the packets of `otfs tx` and `otfs rx`, which docs/air-format.md describes."""

import hashlib
import logging
import secrets

HEADER_BYTES = 12
DATA, PROTECTED_DATA, END = 1, 2, 3
END_COPIES = 4
# The air can name any offset, so a larger hole is not filled.
MAX_HOLE_BYTES = 16 << 20
logger = logging.getLogger("otfs_modem")


class Packer:
    """Makes the payloads of one transfer."""

    def __init__(self) -> None:
        self.offset = 0
        self._transfer = secrets.token_bytes(4)
        self._hash = hashlib.sha256()

    def data(self, body: bytes) -> bytes:
        packet = self._packet(DATA, body)
        self.offset += len(body)
        self._hash.update(body)
        return packet

    def end(self) -> list[bytes]:
        return [self._packet(END, self._hash.digest())] * END_COPIES

    def _packet(self, kind: int, body: bytes) -> bytes:
        return (
            bytes([kind]) + self._transfer + self.offset.to_bytes(5, "little") + len(body).to_bytes(2, "little") + body
        )


class Unpacker:
    """Gives each transfer's bytes once and in order, with zeros for what was lost."""

    def __init__(self) -> None:
        self._transfer = b""
        self._offset = 0

    def take(self, payload: bytes) -> bytes:
        if len(payload) < HEADER_BYTES or payload[0] not in (DATA, PROTECTED_DATA, END):
            return b""
        transfer, offset = payload[1:5], int.from_bytes(payload[5:10], "little")
        body = b"" if payload[0] == END else payload[HEADER_BYTES:][: int.from_bytes(payload[10:12], "little")]
        if transfer != self._transfer:
            self._transfer, self._offset = transfer, 0
        hole = offset - self._offset
        if hole < 0:
            return b""
        if hole:
            logger.warning("bytes %d to %d of the transfer were lost", self._offset, offset - 1)
        self._offset = offset + len(body)
        return bytes(hole if hole <= MAX_HOLE_BYTES else 0) + body
