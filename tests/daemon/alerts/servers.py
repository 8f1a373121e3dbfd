"""A web hook and a mail server on loopback, which keep what they are sent."""

import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, HTTPServer
from socketserver import StreamRequestHandler, TCPServer


class _Running:
    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class WebHook(_Running, HTTPServer):
    def __init__(self):
        self.messages, self.refusals, self.status = [], 0, 200
        super().__init__(("127.0.0.1", 0), _Post)
        self.url = f"json://127.0.0.1:{self.server_address[1]}/hook"

    @property
    def titles(self):
        return [each["title"] for each in self.messages]


class _Post(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["content-length"])))
        if (status := self.server.status) == 200:
            self.server.messages.append(message)
        else:
            self.server.refusals += 1
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class MailServer(_Running, TCPServer):
    def __init__(self):
        self.mails = []
        """Each as its recipients and the message."""
        super().__init__(("127.0.0.1", 0), _Smtp)
        addresses = "from=garage@example.org&to=caretaker@example.org&bcc=board@example.org"
        self.url = f"mailto://127.0.0.1:{self.server_address[1]}?{addresses}"


class _Smtp(StreamRequestHandler):
    def handle(self):
        recipients = []
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"RCPT"):
                recipients.append(line.decode().partition("<")[2].partition(">")[0])
            elif line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                data = b"".join(iter(self.rfile.readline, b".\r\n"))
                mail = message_from_bytes(data, policy=policy.default)
                self.server.mails.append((recipients, mail))
                recipients = []
            self.wfile.write(b"250 ok\r\n")
