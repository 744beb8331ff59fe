"""How each host is set up in an empty home folder, and how its screen is read."""

import json
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from common import PROGRAM, SCRIPTS, Json, Variables
from hosts_apis import Api, ChatCompletions, GenerateContent, Messages, Responses

# The name that `bc-mcp-proxy install` gives its entry.
ENTRY = "business-central"
KEY = "a-made-up-key-for-the-scripted-model"


@dataclass(frozen=True)
class Place:
    """Where a host runs, and what it is pointed at."""

    home: Path
    folder: Path
    model_url: str
    # All that the host gets of an environment, before its own settings.
    variables: Variables
    proxy_variables: Variables
    # The address and the key of `serve`, for a host that is to use it over HTTP.
    server: tuple[str, str] | None = None

    def write(self, path: str, content: Json | str) -> None:
        file = self.home / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(content if isinstance(content, str) else json.dumps(content))

    def install(self, target: str) -> None:
        """Has the program add its own entry. The host's file may hold fields for it already, which must stay."""
        env_file = self.home / "proxy.env"
        env_file.write_text("".join(f"{name}={value}\n" for name, value in self.proxy_variables.items()))
        command = [PROGRAM, "install", "--target", target, "--env-file", str(env_file)]
        subprocess.run(command, env=self.variables, stdin=subprocess.DEVNULL, capture_output=True, check=True)

    def browser(self) -> Variables:
        """The one variable of the proxy's that an env file cannot give."""
        return {"BROWSER": self.proxy_variables["BROWSER"]}


@dataclass(frozen=True)
class Launch:
    command: list[str]
    variables: Variables


@dataclass(frozen=True)
class Prompt:
    """A host's form for an approval."""

    # A pattern for all of the form on the screen, made of the host's own words around it.
    form: str
    # The keys that choose "Approve", which is the second choice. Enter does the rest.
    keys_to_approve: list[str]


@dataclass(frozen=True)
class Host:
    api: Api
    set_up: Callable[[Place], Launch]
    # A pattern that is on the screen once the host takes a message.
    ready: str
    # The stop key is Escape. This is what the screen shows after each press that it needs.
    stopping: list[str]
    prompt: Prompt | None = None


def installed(host: str, path: str) -> str:
    """A file of the copy that scripts/install-hosts made. A host is never looked up in PATH."""
    return str(SCRIPTS / ".hosts" / host / "node_modules" / path)


def claude(place: Place) -> Launch:
    settings = {
        "hasCompletedOnboarding": True,
        "customApiKeyResponses": {"approved": [KEY[-20:]]},
        "projects": {str(place.folder): {"hasTrustDialogAccepted": True}},
        "mcpServers": {ENTRY: {"env": place.browser()}},
    }
    place.write(".claude.json", settings)
    place.install("claude-code")
    program = installed("claude", "@anthropic-ai/claude-code-linux-x64/claude")
    variables = {
        "ANTHROPIC_BASE_URL": place.model_url,
        "ANTHROPIC_API_KEY": KEY,
        "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
        "DISABLE_AUTOUPDATER": "1",
        "DISABLE_TELEMETRY": "1",
        # Otherwise the model has to search for each tool, and is never shown all their names.
        "ENABLE_TOOL_SEARCH": "false",
    }
    return Launch([program, "--allowedTools", f"mcp__{ENTRY}", "--permission-mode", "manual"], variables)


def codex(place: Place) -> Launch:
    browser = place.browser()["BROWSER"]
    settings = f"""
        model = "scripted"
        model_provider = "scripted"
        check_for_update_on_startup = false
        analytics.enabled = false
        feedback.enabled = false

        [model_providers.scripted]
        name = "Scripted"
        base_url = "{place.model_url}/v1"
        env_key = "SCRIPTED_KEY"
        wire_api = "responses"

        [projects.{json.dumps(str(place.folder))}]
        trust_level = "trusted"

        [mcp_servers.{ENTRY}]
        default_tools_approval_mode = "approve"
    """
    if place.server:
        url, key = place.server
        place.write(".codex/config.toml", f'{settings}url = "{url}"\nhttp_headers.Authorization = "Bearer {key}"')
    else:
        place.write(".codex/config.toml", f"{settings}[mcp_servers.{ENTRY}.env]\nBROWSER = {json.dumps(browser)}")
        place.install("codex")
    return Launch([installed("codex", ".bin/codex"), "--no-daemon"], {"SCRIPTED_KEY": KEY})


def gemini(place: Place) -> Launch:
    settings = {
        "general": {"enableAutoUpdate": False, "enableAutoUpdateNotification": False},
        "privacy": {"usageStatisticsEnabled": False},
        "telemetry": {"enabled": False},
        "security": {"auth": {"selectedType": "gemini-api-key"}},
        "mcpServers": {ENTRY: {"env": place.browser(), "trust": True}},
    }
    place.write(".gemini/settings.json", settings)
    place.install("gemini")
    place.write(".gemini/trustedFolders.json", {str(place.folder): "TRUST_FOLDER"})
    variables = {"GOOGLE_GEMINI_BASE_URL": place.model_url, "GEMINI_API_KEY": KEY}
    return Launch([installed("gemini", ".bin/gemini"), "--model", "gemini-2.5-pro"], variables)


def cline(place: Place) -> Launch:
    place.write(".cline/data/settings/cline_mcp_settings.json", {"mcpServers": {ENTRY: {"env": place.browser()}}})
    place.install("cline")
    program = installed("cline", "@cline/cli-linux-x64/bin/cline")
    variables = {
        "CLINE_SESSION_BACKEND_MODE": "local",
        "CLINE_NO_AUTO_UPDATE": "1",
        "CLINE_TELEMETRY_DISABLED": "1",
        "CLINE_DISABLE_CLINE_PASS_NOTICE": "1",
    }
    provider = ["--provider", "openai-compatible", "--baseurl", f"{place.model_url}/v1"]
    subprocess.run(
        [program, "auth", *provider, "--apikey", KEY, "--modelid", "scripted"],
        env=place.variables | variables,
        cwd=place.folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return Launch([program, "--tui", "--auto-approve", "true"], variables)


def copilot(place: Place) -> Launch:
    place.write(".copilot/mcp-config.json", {"mcpServers": {ENTRY: {"env": place.browser()}}})
    place.install("copilot")
    place.write(".copilot/config.json", {"trustedFolders": [str(place.folder)]})
    program = installed("copilot", "@github/copilot-linux-x64/copilot")
    variables = {
        "COPILOT_PROVIDER_BASE_URL": f"{place.model_url}/v1",
        "COPILOT_PROVIDER_API_KEY": KEY,
        "COPILOT_MODEL": "scripted",
        "COPILOT_OFFLINE": "true",
        "COPILOT_AUTO_UPDATE": "false",
    }
    return Launch([program, f"--allow-tool={ENTRY}", "--disable-client-telemetry"], variables)


def opencode(place: Place) -> Launch:
    provider = {
        "npm": "@ai-sdk/openai-compatible",
        "options": {"baseURL": f"{place.model_url}/v1", "apiKey": KEY},
        "models": {"scripted": {}},
    }
    settings = {
        "autoupdate": False,
        "share": "disabled",
        "model": "scripted/scripted",
        "provider": {"scripted": provider},
        "mcp": {ENTRY: {"environment": place.browser()}},
    }
    place.write(".config/opencode/opencode.json", settings)
    place.install("opencode")
    variables = {
        "OPENCODE_DISABLE_AUTOUPDATE": "1",
        "OPENCODE_DISABLE_DEFAULT_PLUGINS": "1",
        "OPENCODE_DISABLE_LSP_DOWNLOAD": "1",
        "OPENCODE_DISABLE_MODELS_FETCH": "1",
    }
    return Launch([installed("opencode", "opencode-linux-x64/bin/opencode")], variables)


HOSTS = {
    "claude": Host(
        Messages(),
        claude,
        ready="manual mode",
        stopping=["Interrupted"],
        prompt=Prompt(form="requests your input.*esc to cancel", keys_to_approve=["Right", "Down", "Space"]),
    ),
    "codex": Host(
        Responses(),
        codex,
        ready="scripted default",
        stopping=["Conversation interrupted"],
        prompt=Prompt(form=r"Field \d+/\d+.*esc to cancel", keys_to_approve=["Down"]),
    ),
    "gemini": Host(GenerateContent(), gemini, ready="Type your message", stopping=["Request cancelled"]),
    "cline": Host(ChatCompletions(), cline, ready="What can I do for you", stopping=["abort requested"]),
    "copilot": Host(
        ChatCompletions(),
        copilot,
        ready="Manual Approval",
        stopping=["again to interrupt", "cancelled by user"],
        prompt=Prompt(form="needs information.*esc cancel", keys_to_approve=["Down"]),
    ),
    "opencode": Host(ChatCompletions(), opencode, ready="Ask anything", stopping=["again to interrupt", "interrupted"]),
}
