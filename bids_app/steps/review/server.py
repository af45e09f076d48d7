"""The server. It listens on loopback, and every address begins with a token that only its terminal shows."""

import asyncio
import json
import logging
import re
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from socket import socket
from typing import Any
from urllib.parse import quote

from jinja2.utils import htmlsafe_json_dumps
from tornado import httpserver, netutil, web

from bids_app.errors import ExitCode, InputError, Refusal, log
from bids_app.inputs.freezing.pieces import Reel
from bids_app.inputs.freezing.video import VideoFile, describe_video
from bids_app.inputs.names import study_name
from bids_app.inputs.source import Source
from bids_app.outputs.video import as_fragment
from bids_app.report.jinja import ASSETS
from bids_app.report.queue import folder_page, queue_page
from bids_app.steps.freezing.video import PREVIEW_SIZE
from bids_app.steps.review.desk import Desk, Outdated
from bids_app.steps.review.queue import queue

LOOPBACK = "127.0.0.1"
HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?")  # with any port, since an SSH tunnel may change it
PIECE = 2.0  # s of a video that are converted at a time
MAX_BODY = 2**24
HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def serve(bids: Path, out: Path, port: int) -> None:
    (desk := Desk(bids, out)).check()
    try:
        sockets = netutil.bind_sockets(port, LOOPBACK)
    except OSError as error:
        raise Refusal(ExitCode.USAGE, f"Port {port}: {error.strerror}.\nGive another --port, or none.") from error
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(desk, sockets))
    print("Stopped. What was saved is in review/; run the participant and group levels to apply it.")


async def _serve(desk: Desk, sockets: list[socket]) -> None:
    token = secrets.token_hex(16)
    routes: Any = [
        (r"/\w+/_verdicts", Verdicts),
        (r"/\w+/_reviews/([^/]+)", Reviews),
        (r"/\w+/_videos/([^/]+)", Videos, {"path": desk.bids}),
        (r"/\w+/(.*)", Outputs, {"path": desk.out}),
        (r".*", Guarded),
    ]
    logging.getLogger("tornado.general").setLevel(logging.ERROR)  # its lines would hold the token
    application = web.Application(routes, desk=desk, token=token, log_function=lambda handler: None)
    httpserver.HTTPServer(application, max_body_size=MAX_BODY).add_sockets(sockets)
    print(f"Open http://{LOOPBACK}:{sockets[0].getsockname()[1]}/?token={token}\nCtrl-C stops the server.", flush=True)
    await asyncio.Event().wait()


class Guarded(web.RequestHandler):
    """A cookie would be sent to every other port of this computer too, so the token stays in the address."""

    @property
    def desk(self) -> Desk:
        return self.settings["desk"]

    @property
    def home(self) -> str:
        return f"/{self.settings['token']}/"

    def set_default_headers(self) -> None:
        for name, value in HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        host, origin = (self.request.headers.get(name) for name in ("Host", "Origin"))
        is_reading = self.request.method in ("GET", "HEAD")
        if not HOST.fullmatch(host or "") or origin not in (f"http://{host}", *[None] * is_reading):
            raise web.HTTPError(403, "Only pages of this server may ask it.")
        if self._is_token(self.request.path.split("/")[min(1, self.request.path.count("/"))]):
            return
        if not (is_reading and self._is_token(self.get_query_argument("token", ""))):
            raise web.HTTPError(403, "Open the address that `eacsuite review` printed, with its token.")
        self.redirect(self.home + self.request.path.lstrip("/"))

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details.get("exc_info", (None, None))[1]
        text = getattr(error, "log_message", None) or self._reason
        if isinstance(error, InputError | OSError):
            self.set_status(400 if isinstance(error, InputError) else 500)
            text = str(error) if isinstance(error, InputError) else f"{error.strerror}: check the folder's permissions."
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(text)

    def log_exception(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if not isinstance(error, web.HTTPError):
            log.warning("%s", error if isinstance(error, InputError) else repr(error))

    def posted(self) -> dict[str, Any]:
        with suppress(ValueError, RecursionError):
            if isinstance(content := json.loads(self.request.body), dict):
                return content
        raise web.HTTPError(400, "Expected a JSON object.")

    def _is_token(self, text: str) -> bool:
        return secrets.compare_digest(text.encode(), self.settings["token"].encode())


class Verdicts(Guarded):
    def post(self) -> None:
        self.desk.save_verdict(self.posted())
        self.write({"verdicts": self.desk.verdicts()})


class Reviews(Guarded):
    def post(self, recording: str) -> None:
        try:
            self.desk.save_review(recording, self.posted(), self.request.headers.get("If-Match", ""))
        except Outdated:
            raise web.HTTPError(409, "Another page has saved this review since. Reload to see its edits.") from None
        self.write({"version": self.desk.version(recording)})


class Files(Guarded, web.StaticFileHandler):
    """Tornado sends a file, or the range that a player asks for. Which file is for the desk to say."""

    file: Path

    def validate_absolute_path(self, root: str, absolute_path: str) -> str:
        return str(self.file)

    def compute_etag(self) -> None:
        """Tornado's would read all of a video."""

    def should_return_304(self) -> bool:
        return False


class Outputs(Files):
    async def get(self, path: str, include_body: bool = True) -> None:
        if (file := self.desk.shown(path)) is None:
            raise web.HTTPError(404, "No such file in the output folder.")
        if not path:
            page = queue_page(study_name(self.desk.bids), queue(self.desk), (file / "group/report.html").exists())
            self.write(self._served(page, {"verdicts": self.desk.verdicts()}))
        elif file.is_dir() and not path.endswith("/"):
            self.redirect(f"{self.request.path}/")
        elif file.is_dir():
            self.write(folder_page(path, sorted(own.name for own in file.glob("[!.]*"))))
        elif file.suffix == ".html":
            self.write(self._served(file.read_text(encoding="utf-8"), self._state(file)))
        else:
            self.file = file
            await super().get(path, include_body)

    def get_content_type(self) -> str:
        return "text/plain; charset=utf-8" if self.file.suffix in (".tsv", ".log") else super().get_content_type()

    def _state(self, page: Path) -> dict[str, Any]:
        recording = page.name.removesuffix("_review.html")
        if recording == page.name:
            return {"verdicts": self.desk.verdicts()}
        state: dict[str, Any] = {"version": self.desk.version(recording)}
        if review := self.desk.review(recording):
            saved = {"time": review.time, "reviewer": review.reviewer, "threshold": review.threshold}
            state["review"] = saved | {"bouts": review.bouts.tolist(), "view": review.view or {}}
        try:
            video = _video(self.desk, recording)
        except InputError as error:
            return state | {"problem": f"{Path(error.path).name}: {error.cause}"}
        found = {
            "url": f"{self.home}_videos/{quote(recording)}",
            "piece": PIECE,
            "plays": video and video.plays_in_browsers,
        }
        return state | {"video": video and found | {"offset": video.first_stamp}}

    def _served(self, page: str, state: dict[str, Any]) -> str:
        known = htmlsafe_json_dumps(state | {"root": self.home})
        script = f"<script>var served = {known};\n{(ASSETS / 'served.js').read_text(encoding='utf-8')}</script>"
        return page.replace("</head>", f"{script}</head>", 1)


class Videos(Files):
    converter = ThreadPoolExecutor(1)  # a reel is for one thread at a time

    async def get(self, path: str, include_body: bool = True) -> None:
        if (video := _video(self.desk, path)) is None:
            raise web.HTTPError(404, "This recording has no video.")
        if (number := self.get_query_argument("piece", None)) is None:
            self.file = video.path
            return await super().get(path, include_body)
        if not re.fullmatch("[0-9]{1,6}", number):
            raise web.HTTPError(400, "Expected the number of a piece.")
        piece = await asyncio.wrap_future(self.converter.submit(_piece, video, int(number) * PIECE))
        self.set_status(200 if piece else 204)
        self.set_header("Content-Type", "video/mp4")
        await self.finish(piece or None)


def _video(desk: Desk, recording: str) -> VideoFile | None:
    """Opening it also shows that what the dataset links to is a video."""
    path = desk.video(recording)
    return describe_video(Source(path, {})) if path else None


_reel = lru_cache(4)(Reel)


def _piece(video: VideoFile, start: float) -> bytes:
    pictures = _reel(video).piece(start, start + PIECE, PREVIEW_SIZE)
    return as_fragment(pictures, PIECE) if pictures else b""
