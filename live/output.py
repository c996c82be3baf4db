"""What a running cell tells the page: its text, within limits, and a short account of an error."""

import io
import linecache
import re
import traceback
from collections.abc import Callable
from typing import Any

Send = Callable[[dict[str, Any]], None]

# A cell may show this much from its start, and this much of its end. The page stays quick with it.
HEAD_CHARACTERS, HEAD_PIECES, TAIL_CHARACTERS = 20_000, 500, 1_000
FRAMES = 4  # of a traceback: enough for a check, the reader's function and its helper
CELL_FILE = re.compile(r"<cell (\d+)>")


class Printer:
    """Passes on the start of what one cell prints, and in the end its last lines."""

    def __init__(self, send: Send) -> None:
        self.send = send
        self.stream, self.line = "stdout", ""
        self.characters = self.pieces = self.left_out = 0
        self.tail = ""

    def write(self, stream: str, text: str) -> None:
        if stream != self.stream:
            self.flush()
        self.stream, self.line = stream, self.line + text
        if "\n" in text or len(self.line) > TAIL_CHARACTERS:
            self.flush()

    def flush(self) -> None:
        room = HEAD_CHARACTERS - self.characters if self.pieces < HEAD_PIECES else 0
        shown, rest, self.line = self.line[:room], self.line[room:], ""
        if shown:
            self.characters, self.pieces = self.characters + len(shown), self.pieces + 1
            self.send({"type": "text", "stream": self.stream, "text": shown})
        if rest:
            if not self.left_out:
                self.send({"type": "text", "stream": "note", "text": "The output is cut here."})
            self.left_out += len(rest)
            self.tail = (self.tail + rest)[-TAIL_CHARACTERS:]

    def close(self) -> None:
        self.flush()
        if self.left_out:
            note = f"{self.left_out:,} more characters were printed. They end with:"
            tail = self.tail if self.left_out <= TAIL_CHARACTERS else "…" + self.tail
            self.send({"type": "text", "stream": "note", "text": note})
            self.send({"type": "text", "stream": "stdout", "text": tail})


class Stream(io.TextIOBase):
    """Stands in for sys.stdout or sys.stderr."""

    def __init__(self, printer: Printer, name: str) -> None:
        self.printer, self.name = printer, name

    def write(self, text: str) -> int:
        self.printer.write(self.name, text)
        return len(text)

    def flush(self) -> None:
        self.printer.flush()


def describe(error: BaseException, number: int) -> dict[str, Any]:
    """An error in cell `number`, with the lines of the notebook that led to it."""
    frames = [
        (frame.f_code.co_filename, line, frame.f_code.co_name)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if CELL_FILE.fullmatch(frame.f_code.co_filename)
    ]
    message = str(error)
    if isinstance(error, SyntaxError) and CELL_FILE.fullmatch(error.filename or ""):
        frames, message = [(str(error.filename), error.lineno or 1, "<module>")], error.msg
    is_check = isinstance(error, AssertionError) and any(
        function.startswith("check_") for _, _, function in frames
    )
    lines = []
    for file, line, function in list(dict.fromkeys(frames))[-FRAMES:]:
        where = "" if file == f"<cell {number}>" else " of an earlier cell"
        inside = "" if function.startswith("<") else f", in {function}"
        lines += [f"Line {line}{where}{inside}:", "    " + linecache.getline(file, line).strip()]
    cause = error.__cause__ or error  # isaclib adds to an ImportError the extra that mends it
    missing = cause.name if isinstance(cause, ModuleNotFoundError) else None
    return {
        "type": "error",
        "title": "Not right yet" if is_check and message else type(error).__name__,
        "message": message[:HEAD_CHARACTERS],
        "traceback": "" if is_check and message else "\n".join(line[:200] for line in lines),
        "check": is_check and bool(message),
        "missing": missing and missing.partition(".")[0],
    }
