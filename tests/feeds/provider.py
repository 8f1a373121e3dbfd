"""A price provider on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Provider:
    """`reply(path)` gives a body, or a status, a body and headers."""

    def __init__(self, reply):
        self.reply = reply
        self.paths = []
        self.logins = []
        provider = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                provider.paths.append(self.path)
                provider.logins.append(self.headers["Authorization"])
                answer = provider.reply(self.path)
                status, body, headers = answer if isinstance(answer, tuple) else (200, answer, {})
                body = body if isinstance(body, bytes) else body.encode()
                self.send_response(status)
                for name, value in {"Content-Length": len(body), **headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        # A client that has given up is no fault of the server.
        self._server.handle_error = lambda *_: None
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
