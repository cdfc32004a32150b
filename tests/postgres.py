"""A PostgreSQL server of the tests' own, in a temporary folder, on a socket in that folder."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from densecast.lab.processes import stop, wait_until

_NUMBERS = count(1)


def find_programs():
    """Return the folder of the server's programs, or None. Debian keeps them off the path."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    return next((Path(program).parent for program in found if program), None)


class Server:
    """Runs until the block ends. The user `admin` needs no password, and every other does."""

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="densecast-postgres-"))
        self._data = self.folder / "data"
        self._as_user = {"user": "nobody"} if os.geteuid() == 0 else {}  # It refuses to be root.
        if self._as_user:
            shutil.chown(self.folder, "nobody")

    def __enter__(self):
        self._run(
            "initdb",
            "-A",
            "trust",
            "--no-sync",
            "--no-locale",
            "-E",
            "UTF8",
            "-U",
            "admin",
            self._data,
        )
        (self._data / "pg_hba.conf").write_text("local all admin trust\nlocal all all password\n")
        self.start()
        self.sql("CREATE USER densecast PASSWORD 'sw0rdfish'")
        self.url = self.new_database()
        return self

    def __exit__(self, *_):
        if (self._data / "postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        options = f"-c listen_addresses= -k {self.folder} -c fsync=off"
        self._run("pg_ctl", "start", "-D", self._data, "-l", self.folder / "log", "-o", options)

    def stop(self):
        """Stop as in a crash."""
        self._run("pg_ctl", "stop", "-D", self._data, "-m", "immediate")

    def set(self, setting, value):
        """Change a setting of the running server."""
        self.sql(f"ALTER SYSTEM SET {setting} = '{value}'")
        self.sql("SELECT pg_reload_conf()")

    def sql(self, statement, database="postgres"):
        """Run a statement as the administrator, and return what it prints."""
        return self._run(
            "psql", "-qAt", "-h", self.folder, "-U", "admin", database, "-c", statement
        )

    def new_database(self):
        """Create an empty database, and return its URL, which has a password."""
        name = f"state{next(_NUMBERS)}"
        self.sql(f"CREATE DATABASE {name} OWNER densecast")
        return f"postgresql://densecast:sw0rdfish@/{name}?host={self.folder}"

    @contextmanager
    def pooler(self, *settings):
        """Run PgBouncer in front of the server, and give the URL that leads through it."""
        (self.folder / "users").write_text('"densecast" "sw0rdfish"')
        (ini := self.folder / "pooler.ini").write_text(
            f"[databases]\n*=host={self.folder}\n[pgbouncer]\nunix_socket_dir={self.folder}\n"
            f"listen_port=6432\nauth_file={self.folder}/users\n" + "\n".join(settings)
        )
        process = subprocess.Popen(["pgbouncer", "-q", ini], **self._as_user)
        try:
            wait_until((self.folder / ".s.PGSQL.6432").exists, "the pooler")
            yield f"{self.url}&port=6432"
        finally:
            stop(process)
            (self.folder / ".s.PGSQL.6432").unlink(missing_ok=True)

    def _run(self, program, *arguments):
        command = [find_programs() / program, *arguments]
        return subprocess.check_output(command, cwd=self.folder, text=True, **self._as_user).strip()


def name_in(url):
    return url.partition("@/")[2].partition("?")[0]
