"""`eacsuite fetch`, against a server on this machine."""

import hashlib
import http.server
import socket
import tempfile
import threading
from pathlib import Path

import pytest

from bids_app import main
from bids_app.inputs.templates import fetch, store
from bids_app.inputs.templates.store import SEED_FILES, files_of, is_whole, standard_template
from testbed.phantom import MASK, save


class Archive(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(Path(self.path).name)
        status, length, body = self.server.faults.get(Path(self.path).name, (200, None, self.server.image))
        self.send_response(status)
        self.send_header("Content-Length", str(length or len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(home, tmp_path, monkeypatch):
    """Answers for both the archive and the seeds, with one image whatever is asked for."""
    with http.server.HTTPServer(("127.0.0.1", 0), Archive) as server:
        server.image, server.asked, server.faults = save(tmp_path / "image.nii.gz", MASK).read_bytes(), [], {}
        for name in ("ARCHIVE_URL", "SEEDS_URL"):
            monkeypatch.setattr(fetch, name, f"http://127.0.0.1:{server.server_port}")
        for seed, (name, _) in list(SEED_FILES.items()):
            monkeypatch.setitem(store.SEED_FILES, seed, (name, hashlib.sha256(server.image).hexdigest()))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def leftovers(root):
    return list(root.rglob(".partial-*"))


def test_an_empty_cache_gets_the_files_of_one_species_once(server, home, tmp_path):
    assert main(["fetch", "--species", "human"]) == 0
    files = files_of(standard_template("MNI152NLin6Asym"))
    assert all(map(is_whole, files))
    assert sorted(server.asked) == sorted(path.name for path in files if path.suffix == ".gz")
    assert {path.name for path in (tmp_path / "seeds").iterdir()} == {name for name, _ in SEED_FILES.values()}
    assert (home / "tpl-MNI152NLin2009cAsym" / "template_description.json").exists()  # other programs need the index
    assert not leftovers(tmp_path)
    server.asked.clear()
    assert main(["fetch", "--species", "human"]) == 0
    assert not server.asked


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "error page"])
def test_a_damaged_file_alone_is_replaced(server, standard, damage):
    path = standard / "tpl-NMT31Sym_res-2_T1w.nii.gz"
    whole = path.read_bytes()
    flipped = whole[:-6] + bytes([whole[-6] ^ 1]) + whole[-5:]
    path.write_bytes({"empty": b"", "cut": whole[:-99], "flipped": flipped, "error page": b"<?xml ?><Error>"}[damage])
    assert main(["fetch", "--species", "rhesus"]) == 0
    assert server.asked == [path.name]
    assert path.read_bytes() == server.image


@pytest.mark.parametrize("fault", ["not found", "dropped", "login page", "cut"])
def test_a_failed_download_leaves_nothing(server, standard, fault, capsys):
    path = standard / "tpl-NMT31Sym_res-2_T1w.nii.gz"
    path.unlink()
    server.faults[path.name] = {
        "not found": (404, None, b"<Error/>"),
        "dropped": (200, len(server.image), server.image[:100]),
        "login page": (200, None, b"<html>Sign in</html>"),
        "cut": (200, None, server.image[:-20]),
    }[fault]
    assert main(["fetch", "--species", "macaque"]) == 66
    assert path.name in capsys.readouterr().err
    assert not path.exists()
    assert not leftovers(standard)


def test_a_seed_with_the_wrong_checksum_is_not_kept(server, standard, tmp_path, capsys):
    name = SEED_FILES["BST"][0]
    server.faults[name] = (200, None, save(tmp_path / "other.nii.gz", ~MASK).read_bytes())
    assert main(["fetch"]) == 66
    assert "SHA256" in capsys.readouterr().err
    assert not list((tmp_path / "seeds").iterdir())


def test_no_network_gives_one_message(standard, monkeypatch, capsys):
    (standard / "tpl-NMT31Sym_res-2_T1w.nii.gz").unlink()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))  # ours, and not listening
        monkeypatch.setattr(fetch, "ARCHIVE_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert main(["fetch", "--species", "macaque"]) == 66
    error = capsys.readouterr().err
    assert "cannot be downloaded" in error and "Check the network" in error and "Traceback" not in error


def test_a_read_only_cache_will_do_if_it_is_whole(standard, server, monkeypatch):
    def refuse(*arguments, **options):  # permissions would not stop root
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(tempfile, "mkdtemp", refuse)
    before = {path: path.stat().st_mtime_ns for path in (standard.parent, *standard.parent.rglob("*"))}
    assert main(["fetch", "--species", "macaque"]) == 0
    assert before == {path: path.stat().st_mtime_ns for path in (standard.parent, *standard.parent.rglob("*"))}
    (standard / "tpl-NMT31Sym_res-2_T1w.nii.gz").write_bytes(b"")
    assert main(["fetch", "--species", "macaque"]) == 73
    assert not server.asked


def test_a_rodent_needs_nothing(server, home, capsys):
    assert main(["fetch", "--species", "rat"]) == 0
    assert "Nothing to fetch" in capsys.readouterr().out
    assert not server.asked and not home.exists()
