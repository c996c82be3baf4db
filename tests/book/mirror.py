"""A mirror of Pyodide's distribution on loopback, whose packages are small stand-ins."""

import hashlib
import io
import json
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from live import runtime

# Enough of pyplot to draw a black picture of the size that a figure asks for.
PYPLOT = """
import struct, zlib
import cycler

class figure:
    def __init__(self, figsize):
        self.inches = figsize

    def savefig(self, file, format, dpi):
        width, height = (round(dpi * side) for side in self.inches)
        file.write(b"\\x89PNG\\r\\n\\x1a\\n")
        for part in (
            b"IHDR" + struct.pack(">IIBxxxx", width, height, 8),
            b"IDAT" + zlib.compress(bytes(height * (width + 1))),
            b"IEND",
        ):
            file.write(struct.pack(">I", len(part) - 4) + part)
            file.write(struct.pack(">I", zlib.crc32(part)))

def close(which):
    pass

def get_fignums():
    return []
"""
PACKAGES = {  # what each depends on, and its files
    "scipy": (["numpy"], {"scipy/__init__.py": "__version__ = 'from the mirror'"}),
    "pandas": (["numpy"], {"pandas/__init__.py": "__version__ = 'from the mirror'"}),
    "cycler": ([], {"cycler.py": ""}),
    "matplotlib": (["cycler"], {"matplotlib/__init__.py": "", "matplotlib/pyplot.py": PYPLOT}),
}


def wheel(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for path, text in PACKAGES[name][1].items():
            archive.writestr(path, text)
        archive.writestr(f"{name}-1.dist-info/METADATA", f"Name: {name}\nVersion: 1\n")
    return file.getvalue()


class Mirror:
    """`fault` is None, "down", "missing" or "tampered". `asked` lists the files requested."""

    def __init__(self):
        self.wheels = {f"{name}-1-py3-none-any.whl": wheel(name) for name in PACKAGES}
        self.fault, self.asked, self.host = None, [], ""

    def enter_in(self, site):
        """Give a built site's list of packages the stand-ins' hashes."""
        file = site / "_static/live/pyodide-lock.json"
        lock, old = json.loads(file.read_bytes()), runtime.describe(file)["hash"]
        for name, (file_name, data) in zip(PACKAGES, self.wheels.items(), strict=True):
            lock["packages"][name].update(
                file_name=file_name,
                sha256=hashlib.sha256(data).hexdigest(),
                depends=PACKAGES[name][0],
            )
        file.write_text(json.dumps(lock))
        for page in site.glob("chapters/*.html"):
            new = runtime.describe(file)["hash"]
            page.write_bytes(page.read_bytes().replace(old.encode(), new.encode()))


@contextmanager
def serve():
    mirror = Mirror()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.rpartition("/")[2]
            mirror.asked.append(name)
            if mirror.fault == "down":
                return
            self.send_response(404 if mirror.fault == "missing" else 200)
            self.send_header("Access-Control-Allow-Origin", "*")
            self.end_headers()
            self.wfile.write(mirror.wheels[name] + b"!" * (mirror.fault == "tampered"))

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        mirror.host = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield mirror
        finally:
            server.shutdown()
