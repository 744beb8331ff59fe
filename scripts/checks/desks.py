"""The unattended set-up of docs/it.md, for twenty users of one machine. It needs root, to be each of them.

/etc and /opt are overlaid in a mount namespace of its own, so the machine keeps nothing of it.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from common import HOME, PROGRAM, Json, check, run, sandbox

USERS = range(61001, 61021)
INSTALLED = "/opt/bc-mcp-proxy"
VENDOR = ["call", "Create_Vendor_PAG30010", "--args", '{"displayName": "Sample"}']

if os.stat("/").st_uid != 0 or Path("/proc/self/uid_map").read_text().split()[2] == "1":
    print("skipped: it needs root")
    sys.exit(0)
if "OVERLAID" not in os.environ:
    sys.exit(subprocess.run(["unshare", "--mount", "env", "OVERLAID=1", sys.executable, __file__]).returncode)

program = Path(PROGRAM).read_bytes()
shutil.copytree("/etc", HOME / "etc", symlinks=True)
run(["mount", "--bind", str(HOME / "etc"), "/etc"]).check_returncode()
run(["mount", "-t", "tmpfs", "-o", "mode=755", "none", "/opt"]).check_returncode()
Path(INSTALLED).write_bytes(program)
Path(INSTALLED).chmod(0o755)


def home_of(user: int) -> Path:
    return Path(f"/opt/home-{user}")


def as_user(user: int, *words: str) -> subprocess.CompletedProcess[str]:
    """With no variable but HOME. The browser is one that consents at once."""
    browser = "/opt/browser"
    return subprocess.run(
        [INSTALLED, *words],
        env={"HOME": str(home_of(user)), "BROWSER": browser},
        user=user,
        group=user,
        extra_groups=[],
        cwd=home_of(user),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )


def make_desk(user: int) -> Path:
    """A home folder in which Claude Desktop runs the Python proxy."""
    config = home_of(user) / ".config/Claude/claude_desktop_config.json"
    config.parent.mkdir(parents=True)
    config.write_text(json.dumps({"mcpServers": {"bc": {"command": "uvx", "args": ["vgs-bc-mcp"]}}}))
    run(["chown", "-R", f"{user}:{user}", str(home_of(user))]).check_returncode()
    home_of(user).chmod(0o700)
    return config


Path("/opt/browser").write_text('#!/bin/sh\nexec /usr/bin/curl --silent --location --noproxy "*" "$1"\n')
Path("/opt/browser").chmod(0o755)

with sandbox() as variables:
    configs = {user: make_desk(user) for user in USERS}

    # An administrator's umask must not keep users from the files.
    os.umask(0o077)
    (HOME / "rules.toml").write_text("version = 1\naccess.deny = ['create']\n")
    administrator = variables | {"BC_CUSTOM_AUTH_HEADER": "", "BC_STATE_DIR": "~/books", "BC_TOKEN_STORE": "file"}
    ids = ["--tenant-id", "tenant", "--client-id", "client"]
    done = run([INSTALLED, "install", "--machine", *ids, "--policy", "rules.toml"], administrator)
    check(done.returncode == 0, "the administrator sets up the machine once", done)

    for user in USERS:
        first, second = (as_user(user, "install", "--everywhere", "--take-over") for _ in range(2))
        entries: Json = json.loads(configs[user].read_text())["mcpServers"]
        check(
            entries == {"business-central": {"command": INSTALLED, "args": []}}
            and "Warning" not in first.stderr
            and not json.loads(second.stdout)["installed"][0]["changed"],
            f"user {user}'s logon script takes over, and changes nothing the second time",
            (first, second),
        )

        as_user(user, "login")
        doctor = as_user(user, "doctor", "--target", "claude-desktop")
        check(doctor.returncode == 0, "their entry works as the host starts it", doctor)
        refused = as_user(user, *VENDOR, "--preset", "none", "--allow", "read,create")
        check(
            refused.returncode == 8 and (home_of(user) / "books/journal.sqlite").exists(),
            "the machine's policy binds them, and their journal is their own",
            refused,
        )

    denied = as_user(USERS[0], "install", "--machine", "--company", "Other")
    check(denied.returncode == 1 and "administrator" in denied.stderr, "a user cannot change it for all", denied)
