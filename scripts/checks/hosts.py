"""The binary in real command-line hosts, each in its own terminal and with a scripted model.

A scenario is judged by what the model was given and by the sandbox's own records. $HOSTS chooses among the hosts.
"""

import os
import time

import hosts_approvals as approvals
import hosts_scenarios as scenarios
from common import check
from hosts_session import OVER_HTTP, session_in
from hosts_setup import HOSTS
from hosts_waiting import Stuck

SCENARIOS = [
    scenarios.tool_names,
    scenarios.read,
    scenarios.write_and_replay,
    scenarios.refusal,
    scenarios.freeze,
    scenarios.stop_key,
    approvals.approval_by_command,
    approvals.approval_in_prompt,
    # Long results come last, because a host may answer a full context by summing up the conversation.
    scenarios.batch,
    scenarios.batch_that_stops,
    scenarios.long_read,
]
# On a server, only another person approves.
NOT_OVER_HTTP = [approvals.approval_by_command, approvals.approval_in_prompt]


def failures_in(name: str) -> list[str]:
    with session_in(name) as session:
        try:
            session.begin()
            for scenario in SCENARIOS:
                if not (name.endswith(OVER_HTTP) and scenario in NOT_OVER_HTTP):
                    scenario(session)
        except Stuck as cause:
            session.expect(False, f"the conversation runs to its end, but {cause}", session.terminal.screen())
        return session.failures


# scripts/install-hosts has already refused a name that is not a host's.
named = os.environ["HOSTS"].split(",")
chosen = [name for name in HOSTS if name in named] or list(HOSTS)
if "codex" in chosen:
    chosen.append(f"codex{OVER_HTTP}")

failures = []
for name in chosen:
    started = time.monotonic()
    failures += failures_in(name)
    print(f"{name} took {time.monotonic() - started:.0f} s", flush=True)
check(not failures, "every scenario holds in every host", "\n".join(failures))
