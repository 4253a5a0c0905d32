"""Answers as PyLabRobot expects a SpectraMax to. That shows nothing about a real instrument."""


class SpectraMaxEmulator:
    """The replies of one model of SpectraMax."""

    def __init__(self, model: str) -> None:
        self._two_fields = ("!READSTAGE", "!SPEED", "!READTYPE ABSPLA") if model == "m5" else ()
        self._counts = {"!XPOS": 12, "!YPOS": 8}

    def cell(self, row: int, column: int) -> str:
        """Give the text of one well's reading."""
        return "0.000"

    def reply(self, command: str) -> bytes:
        """Answer one command."""
        word, *arguments = command.split()
        if word in self._counts:
            self._counts[word] = int(arguments[-1])
        fields = ["OK"]
        if word == "!STATUS":
            fields.append("CLOSED\r\nIDLE")
        elif word == "!TRANSFER":
            fields.append(self._table())
        elif command.startswith(self._two_fields):
            fields.append("OK")
        return "".join(f"{field}\r\n>" for field in fields).encode("ascii")

    def _table(self) -> str:
        lines = ["0.00\t25.0", "L:\t0\t0", "L:\t0\t0"]
        for column in range(self._counts["!XPOS"]):
            cells = [self.cell(row, column) for row in range(self._counts["!YPOS"])]
            lines.append("\t".join([f"{column + 1}:", *cells]))
        return "\r\n".join(lines)


class EmulatedPort:
    """The part of a serial port that the driver uses, in memory."""

    def __init__(self, emulator: SpectraMaxEmulator) -> None:
        self._emulator = emulator
        self._waiting = b""

    @property
    def in_waiting(self) -> int:
        """The number of bytes that wait to be read."""
        return len(self._waiting)

    def write(self, command: bytes) -> None:
        """Send a command to the emulator."""
        self._waiting += self._emulator.reply(command.decode("ascii").strip())

    def read(self, size: int) -> bytes:
        """Take up to ``size`` bytes of its replies."""
        chunk, self._waiting = self._waiting[:size], self._waiting[size:]
        return chunk

    def close(self) -> None:
        """Discard what has not been read."""
        self._waiting = b""
