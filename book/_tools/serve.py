"""Serve the built site on the loopback address. A browser will not start Python from a file."""

import argparse
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, ClassVar

SITE = Path(__file__).resolve().parents[2] / "_build" / "html"


class _Handler(SimpleHTTPRequestHandler):
    # Some systems call a script plain text, which a browser refuses to run as a module.
    extensions_map: ClassVar = dict.fromkeys([".js", ".mjs"], "text/javascript")  # type: ignore[misc]

    def handle(self) -> None:
        with suppress(ConnectionError):  # the reader has gone to another page
            super().handle()

    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def serving(folder: Path, port: int = 0) -> Iterator[str]:
    """Yield the address of the folder. Port 0 is any that is free."""
    with ThreadingHTTPServer(("127.0.0.1", port), partial(_Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8000)
    port = parser.parse_args().port
    if not (SITE / "index.html").is_file():
        sys.exit("The site is not built: run `make book`.")
    try:
        with serving(SITE, port) as address, suppress(KeyboardInterrupt):
            print(f"The book is at {address}   (Ctrl-C stops it)", flush=True)
            threading.Event().wait()
    except (OSError, OverflowError) as error:
        sys.exit(f"Cannot serve on port {port}: {error}. Name another: make serve PORT=8001")


if __name__ == "__main__":
    main()
