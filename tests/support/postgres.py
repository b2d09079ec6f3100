"""A real Postgres on loopback, ready for logical decoding: the installed one, or else Debian's, unpacked."""

import os
import pwd
import re
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from steadyset.broker import free_port
from steadyset.broker.config import HOST
from steadyset.broker.scratch import Scratch
from tools.deploy_tools import UnavailableError, _cached, _run

USER = DATABASE = "postgres"
_PROGRAMS = "usr/lib/postgresql/*/bin"
_NEEDED_LIBRARY = re.compile(r"^Inst (lib(?!llvm|z3|c-|c6|\S*perl)\S+)", re.M)  # LLVM is only for the JIT
_SETTINGS = {
    "listen_addresses": HOST,
    "unix_socket_directories": "",
    "wal_level": "logical",
    "max_wal_senders": 20,
    "max_replication_slots": 20,
    "dynamic_shared_memory_type": "mmap",  # in the data directory, so that a SIGKILL leaves none behind
    "shared_buffers": "16MB",
    "fsync": "off",
    "jit": "off",
}


class Postgres:
    """Runs within its `with` block. It goes, with its data, when the block or this process ends."""

    def __enter__(self):
        self._server = None
        # The temporary directory of root may be closed to the user whom the server runs as.
        self._scratch = Scratch(under=Path("/tmp") if os.geteuid() == 0 else None)
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        if self._server:
            self._server.send_signal(signal.SIGQUIT)  # unlike SIGKILL, it waits for the server's children
            with suppress(subprocess.TimeoutExpired):
                self._server.wait(30)
        self._scratch.close()

    def sql(self, statements):
        """Each statement is a transaction of its own. Returns the rows, one to a line."""
        address = [f"--host={HOST}", f"--port={self.port}", f"--username={USER}", f"--dbname={DATABASE}"]
        options = ["--no-psqlrc", "--quiet", "--no-align", "--tuples-only", "--set=ON_ERROR_STOP=1"]
        command = [*self._program("psql"), *address, *options]
        answer = subprocess.run(command, input=statements, capture_output=True, text=True, timeout=120)
        assert answer.returncode == 0, answer.stderr
        return answer.stdout.splitlines()

    def log(self):
        return (self._scratch.directory / "server.log").read_text(errors="replace")

    def _start(self):
        home = self._scratch.directory
        self._programs, self._libraries = _installed(), []
        if self._programs is None:
            root = _cached("postgres", _unpack)
            if os.geteuid() == 0:  # nor can that user read root's cache
                root = shutil.copytree(root, home / "root", symlinks=True)
            self._programs = next(root.glob(_PROGRAMS))
            self._libraries = [*root.glob("usr/lib/*-linux-*"), *root.glob("lib/*-linux-*")]

        as_owner = []
        if os.geteuid() == 0:  # Postgres refuses to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(home, nobody.pw_uid, nobody.pw_gid)
            ids = [f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups"]
            as_owner = ["setpriv", *ids, "env", f"--chdir={home}"]

        data = str(home / "data")
        options = [f"--username={USER}", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"]
        failure = self._scratch.run([*as_owner, *self._program("initdb"), *options, data], 300)
        assert failure is None, failure

        self.port = free_port()
        settings = [f"--{name}={value}" for name, value in (_SETTINGS | {"port": self.port}).items()]
        command = [*as_owner, *self._program("postgres"), "-D", data, *settings]
        self._server = self._scratch.spawn(command, home / "server.log")
        wait_until_ready(self._server, lambda: "ready to accept connections" in self.log(), self.log)

    def _program(self, name):
        libraries = [f"LD_LIBRARY_PATH={os.pathsep.join(map(str, self._libraries))}"] if self._libraries else []
        unset = [word for variable in os.environ if variable.startswith("PG") for word in ("-u", variable)]
        return ["env", *unset, "LC_ALL=C", *libraries, str(self._programs / name)]


def wait_until_ready(server, is_ready, log):
    """Not the pipeline's `wait_for`, whose module needs pytest: the tutorial runs these servers without it."""
    deadline = time.monotonic() + 300
    while not is_ready():
        assert server.poll() is None and time.monotonic() < deadline, f"the server did not start:\n{log()}"
        time.sleep(0.05)


def _installed():
    """Debian keeps the server's programs off the PATH."""
    on_path = [Path(found).resolve().parent] if (found := shutil.which("postgres")) else []
    for folder in (*on_path, *sorted(Path("/").glob(_PROGRAMS), reverse=True)):
        if all((folder / name).exists() for name in ("postgres", "initdb", "psql")):
            return folder
    return None


def _unpack(scratch):
    """The server, its client and the libraries that this machine lacks. It needs no root, and starts no service."""
    (scratch / "lists" / "partial").mkdir(parents=True)  # a machine's own lists may be missing or stale
    options = ("-o", f"Dir::State::Lists={scratch / 'lists'}", "-o", f"Dir::Cache={scratch}")
    _run("apt-get", *options, "update")
    offered = re.search(r"postgresql-(\d+)", _run("apt-cache", *options, "depends", "postgresql"))
    if not offered:
        raise UnavailableError("it is not installed, and apt offers no postgresql")
    packages = (f"postgresql-{offered[1]}", f"postgresql-client-{offered[1]}", "libpq5")
    plan = _run("apt-get", *options, "--simulate", "--no-install-recommends", "install", *packages)
    _run("apt-get", *options, "download", *{*packages, *_NEEDED_LIBRARY.findall(plan)}, cwd=scratch)
    for package in scratch.glob("*.deb"):
        _run("dpkg", "-x", package, scratch / "root")
    return scratch / "root"
