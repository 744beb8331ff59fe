"""One run of one host, with a home folder, a sandbox and a scripted model of its own."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from uuid import uuid4

from common import HOME, PROGRAM, SCRIPTS, Json, Variables, company_server
from hosts_books import Books, fresh_books
from hosts_model import Model
from hosts_setup import HOSTS, Host, Place
from hosts_terminal import Terminal, terminal
from hosts_waiting import Stuck, wait_until

PAY = "Create_VendorPayment_PAG30060"
# After a host's name, it says that the host connects to `serve`.
OVER_HTTP = "-over-http"
POLICY = """
version = 1
currency = "USD"

[limits]
approve_above = 1000
per_call = 5000
"""


@dataclass
class Session:
    name: str
    host: Host
    place: Place
    books: Books
    model: Model
    terminal: Terminal
    failures: list[str] = field(default_factory=list)

    def expect(self, holds: object, claim: str, evidence: object = "") -> None:
        """Goes on after a failure, because starting a host takes longer than all its scenarios."""
        if holds:
            print(f"ok: {self.name}: {claim}", flush=True)
            return

        shown = str(evidence)
        if len(shown) > 6000:
            shown = f"{shown[:1000]}\n[{len(shown) - 2000} characters are left out of this report]\n{shown[-1000:]}"
        print(f"FAILED: {self.name}: {claim}\n{shown}", flush=True)
        self.failures.append(f"{self.name}: {claim}")

    def say(self, words: str) -> None:
        """The user sends a message, and the model gets it."""
        self.terminal.paste(words)
        # Gemini CLI takes an Enter that follows a paste closely for a part of it. One too many does no harm.
        wait_until(
            lambda: self.model.has_heard(words),
            f"the model is told {words!r}",
            nudge=lambda: self.terminal.press("Enter"),
        )

    def begin(self) -> None:
        self.terminal.wait_for(self.host.ready)
        wait_until(self.offers_tools, "the host offers the proxy's tools to the model")

    def offers_tools(self) -> bool:
        """Starts a turn. Some hosts take a message before their servers have connected; then the turn is ended."""
        mark = uuid4().hex[:6]
        self.say(f"Do the books {mark}")
        if any(tool.name.endswith(PAY) for tool in self.model.tools()):
            return True

        self.model.answer(f"Not yet {mark}")
        self.terminal.wait_for(f"Not yet {mark}")
        return False

    def command(self, *arguments: str, shell: Variables | None = None) -> str:
        """Runs the program as the user would in another terminal, whose own variables are `shell`."""
        variables = self.place.variables | self.place.proxy_variables | (shell or {})
        done = subprocess.run(
            [PROGRAM, *arguments], env=variables, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        if done.returncode != 0:
            raise Stuck(f"the command {' '.join(arguments)} failed: {done.stderr}")
        return done.stdout

    def last_write(self) -> Json:
        """The journal's newest entry, with its envelope and its error."""
        [envelope] = json.loads(self.command("journal", "list", "--limit", "1"))
        entry: Json = json.loads(self.command("journal", "show", envelope["invocation_id"]))
        return entry


def make_place(name: str, books: Books, model: Model) -> Place:
    home = HOME / name
    folder = home / "work"
    temporary = home / "tmp"
    folder.mkdir(parents=True)
    temporary.mkdir()

    variables = {
        "HOME": str(home),
        "TMPDIR": str(temporary),
        "PATH": f"{SCRIPTS / 'node_modules' / '.bin'}:/usr/bin:/bin",
        "LANG": "C.UTF-8",
        "DO_NOT_TRACK": "1",
    }

    policy = home / "policy.toml"
    policy.write_text(POLICY)
    # `true` stands in for the browser in which the proxy opens an approval.
    proxy_variables = books.variables | {"BC_POLICY": str(policy), "BROWSER": "true"}
    # The host's copy and the user's commands must find the same state folder by themselves.
    del proxy_variables["BC_STATE_DIR"]
    return Place(home, folder, model.url, variables, proxy_variables)


@contextmanager
def session_in(name: str) -> Iterator[Session]:
    host = HOSTS[name.removesuffix(OVER_HTTP)]
    model = Model(host.api)
    with fresh_books() as books, ExitStack() as servers:
        place = make_place(name, books, model)
        if name.endswith(OVER_HTTP):
            place = replace(
                place, server=servers.enter_context(company_server(place.variables | place.proxy_variables))
            )
        launch = host.set_up(place)
        with terminal(launch.command, place.folder, place.home, place.variables | launch.variables) as window:
            yield Session(name, host, place, books, model, window)
