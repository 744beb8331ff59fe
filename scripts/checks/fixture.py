"""The tools, resources and prompts that the conformance suite's server scenarios call for, in either era."""

from collections.abc import Callable

from common import Json

# Sends a message to the client during a call, and returns the client's result if it is a request.
Say = Callable[[str, Json], Json]

MODERN = "2026-07-28"
IMAGE = {"type": "image", "mimeType": "image/png", "data": "AAAA"}
STRING = {"type": "string"}
CAPABILITIES = {"tools": {}, "resources": {"subscribe": True}, "prompts": {}, "completions": {}, "logging": {}}


class Refusal(Exception):
    """Its argument is the JSON-RPC error."""


def text(words: object) -> Json:
    return {"type": "text", "text": str(words)}


def embedded(uri: str) -> Json:
    return {"type": "resource", "resource": {"uri": uri, "mimeType": "text/plain", "text": "Embedded."}}


def form(**properties: Json) -> Json:
    return {"message": "Please answer.", "requestedSchema": {"type": "object", "properties": properties}}


CONTENT = {
    "test_simple_text": [text("Simple.")],
    "test_image_content": [IMAGE],
    "test_audio_content": [{"type": "audio", "mimeType": "audio/wav", "data": "AAAA"}],
    "test_embedded_resource": [embedded("test://embedded-resource")],
    "test_multiple_content_types": [text("Mixed."), IMAGE, embedded("test://mixed-content-resource")],
}
SAMPLING = {"messages": [{"role": "user", "content": text("Say something.")}], "maxTokens": 100}
TITLED = [{"const": "a", "title": "A"}]
LEGACY_QUESTIONS = {
    "test_sampling": ("sampling/createMessage", SAMPLING),
    "test_elicitation": ("elicitation/create", form(username=STRING, email=STRING)),
    "test_elicitation_sep1034_defaults": (
        "elicitation/create",
        form(
            name=STRING | {"default": "John Doe"},
            age={"type": "integer", "default": 30},
            score={"type": "number", "default": 95.5},
            status={**STRING, "enum": ["active", "inactive", "pending"], "default": "active"},
            verified={"type": "boolean", "default": True},
        ),
    ),
    "test_elicitation_sep1330_enums": (
        "elicitation/create",
        form(
            untitledSingle={**STRING, "enum": ["a"]},
            titledSingle={**STRING, "oneOf": TITLED},
            legacyEnum={**STRING, "enum": ["a"], "enumNames": ["A"]},
            untitledMulti={"type": "array", "items": {**STRING, "enum": ["a"]}},
            titledMulti={"type": "array", "items": {"anyOf": TITLED}},
        ),
    ),
}
ELICIT = {"method": "elicitation/create", "params": form(name=STRING)}
SAMPLE = {"method": "sampling/createMessage", "params": SAMPLING}
ROOTS: Json = {"method": "roots/list", "params": {}}
ROUNDS: dict[str, list[Json]] = {
    f"test_input_required_result_{name}": rounds
    for name, rounds in {
        "elicitation": [{"user_name": ELICIT}],
        "sampling": [{"capital_question": SAMPLE}],
        "list_roots": [{"client_roots": ROOTS}],
        "request_state": [{"confirm": ELICIT}],
        "tampered_state": [{"confirm": ELICIT}],
        "multiple_inputs": [{"user_name": ELICIT, "greeting": SAMPLE, "client_roots": ROOTS}],
        "multi_round": [{"step1": ELICIT}, {"step2": ELICIT}],
        "capabilities": [{"question": SAMPLE}],
        "prompt": [{"user_context": ELICIT}],
    }.items()
}
RICH_SCHEMA = {
    "$schema": "https://json-schema.org/draft/2020-12/schema",
    "$defs": {"address": {"$anchor": "addressDef", "type": "object"}},
    "properties": {"address": {"$ref": "#/$defs/address"}, "phone": STRING, "email": STRING},
    "allOf": [{"anyOf": [{"required": ["phone"]}, {"required": ["email"]}]}],
    "if": {"required": ["address"]},
    "then": {"required": ["phone"]},
    "else": {"required": ["email"]},
    "additionalProperties": False,
}
SCHEMAS: dict[str, Json] = {name: {} for name in [*CONTENT, *LEGACY_QUESTIONS, *ROUNDS]}
SCHEMAS |= {name: {} for name in ["test_error_handling", "test_tool_with_logging", "test_tool_with_progress"]}
SCHEMAS["json_schema_2020_12_tool"] = RICH_SCHEMA


def next_question(params: Json) -> Json | None:
    rounds, state = ROUNDS.get(params["name"], []), params.get("requestState", "0")
    if state not in ("0", "1"):
        raise Refusal({"code": -32602, "message": "That is not a state of ours."})
    answers, at = params.get("inputResponses"), int(state)
    if rounds and isinstance(answers, dict) and all(isinstance(answers.get(key), dict) for key in rounds[at]):
        at += 1
    return (
        {"resultType": "input_required", "inputRequests": rounds[at], "requestState": str(at)}
        if at < len(rounds)
        else None
    )


def call(params: Json, say: Say) -> Json:
    name, token = params["name"], params.get("_meta", {}).get("progressToken")
    if name not in SCHEMAS:
        raise Refusal({"code": -32602, "message": f"Unknown tool: {name}"})
    if name in LEGACY_QUESTIONS:
        return {"content": [text(say(*LEGACY_QUESTIONS[name]))]}
    for step in (0, 50, 100):
        if name == "test_tool_with_logging":
            say("notifications/message", {"level": "info", "data": f"At {step}."})
        if name == "test_tool_with_progress" and token is not None:
            say("notifications/progress", {"progressToken": token, "progress": step, "total": 100})
    content = CONTENT.get(name, [text(f"state-ok {params.get('inputResponses')}")])
    return next_question(params) or {"content": content, "isError": name == "test_error_handling"}


def read(uri: str) -> Json:
    if not uri.startswith(("test://static-", "test://template/")):
        raise Refusal({"code": -32602, "message": "No such resource.", "data": {"uri": uri}})
    body = {"mimeType": "image/png", "blob": "AAAA"} if "binary" in uri else {"mimeType": "text/plain", "text": uri}
    return {"contents": [{"uri": uri, **body}]}


def prompt(params: Json) -> Json:
    blocks = [text(params.get("arguments")), IMAGE, embedded("test://example-resource")]
    return next_question(params) or {"messages": [{"role": "user", "content": block} for block in blocks]}


def answer(method: str, params: Json, say: Say, modern: bool) -> Json:
    about = {"description": "For the suite."}
    answers: dict[str, Callable[[], Json]] = {
        "tools/list": lambda: {
            "tools": [
                {"name": name, **about, "inputSchema": {"type": "object", **more}} for name, more in SCHEMAS.items()
            ]
        },
        "tools/call": lambda: call(params, say),
        "resources/list": lambda: {"resources": [{"uri": "test://static-text", "name": "text", **about}]},
        "resources/templates/list": lambda: {"resourceTemplates": []},
        "resources/read": lambda: read(params["uri"]),
        "prompts/list": lambda: {"prompts": [{"name": "test_simple_prompt", **about}]},
        "prompts/get": lambda: prompt(params),
        "completion/complete": lambda: {"completion": {"values": ["a"]}},
    }
    if modern:
        answers["server/discover"] = lambda: {"supportedVersions": [MODERN], "capabilities": CAPABILITIES}
    else:
        info = {"name": "fixture", "version": "1"}
        answers["initialize"] = lambda: {
            "protocolVersion": params["protocolVersion"],
            "capabilities": CAPABILITIES,
            "serverInfo": info,
        }
        answers |= {name: dict for name in ("ping", "logging/setLevel", "resources/subscribe", "resources/unsubscribe")}
    if method not in answers:
        raise Refusal({"code": -32601, "message": "Method not found"})
    hints = {"ttlMs": 0, "cacheScope": "private"} if method.endswith(("list", "read", "discover")) else {}
    return ({"resultType": "complete", **hints} if modern else {}) | answers[method]()
