//! xAI: discovery and RFC 8628, the subscription's proxy under `/proxy/v1`, and the API under `/api/v1`.

use serde_json::{Value, json};

use super::model::{Turn, chat_fault, chat_usage, merged, plain_functions_fault, responses_fault};
use super::{Polled, Reply, Seen, Simulator, State, list, require, version};

const CLIENT_ID: &str = "b1a00492-073a-47ea-816f-4c329264a828";

pub fn answer(simulator: &Simulator, state: &mut State, seen: &Seen) -> Result<Reply, Reply> {
    let (now, url) = (simulator.clock.now(), &simulator.url);
    if seen.method == "POST" && seen.path.starts_with("/oauth2/") {
        require(seen.is_form() && seen.field("client_id") == CLIENT_ID, || oauth_error("invalid_client"))?;
    }
    match (seen.method.as_str(), seen.path.as_str(), seen.field("grant_type")) {
        ("GET", "/.well-known/openid-configuration", _) => {
            let (device, token) = (format!("{url}/oauth2/device/code"), format!("{url}/oauth2/token"));
            Ok(Reply::json(
                200,
                json!({"issuer": url, "device_authorization_endpoint": device, "token_endpoint": token}),
            ))
        }
        ("POST", "/oauth2/device/code", _) => {
            let scopes: Vec<_> = seen.field("scope").split(' ').collect();
            require(
                ["openid", "offline_access", "grok-cli:access"].iter().all(|scope| scopes.contains(scope)),
                || oauth_error("invalid_scope"),
            )?;
            let code = state.new_code(now);
            Ok(Reply::json(
                200,
                json!({
                    "device_code": code.device_code, "user_code": code.user_code, "expires_in": 900, "interval": code.interval,
                    "verification_uri": "https://accounts.x.ai/oauth2/device",
                    "verification_uri_complete": format!("https://accounts.x.ai/oauth2/device?user_code={}", code.user_code),
                }),
            ))
        }
        ("POST", "/oauth2/token", "urn:ietf:params:oauth:grant-type:device_code") => {
            match state.poll(seen.field("device_code"), now) {
                Polled::Not(code) => Err(oauth_error(code)),
                Polled::Approved(account) => {
                    let at = state.new_grant(account);
                    Ok(tokens(state, at, now))
                }
            }
        }
        ("POST", "/oauth2/token", "refresh_token") => {
            let at = state.spend(seen.field("refresh_token")).ok_or_else(|| oauth_error("invalid_grant"))?;
            Ok(tokens(state, at, now))
        }
        ("POST", "/oauth2/revoke", _) => {
            state.revoke(seen.field("token"));
            Ok(Reply::bytes(200, ""))
        }
        _ => {
            let account = state
                .account(seen, now)
                .ok_or_else(|| flat(403, "unauthenticated:bad-credentials", "Bad credentials."))?;
            match seen.path.split_once("/v1") {
                Some(("/proxy", path)) => proxy(state, seen, path),
                Some(("/api", path)) => api(seen, path),
                _ if seen.path == "/oauth2/userinfo" => Ok(Reply::json(200, json!({"sub": account.id().to_string()}))),
                _ => Err(flat(404, "not-found", "Not found.")),
            }
        }
    }
}

/// A team's login has no ID token, and nothing in it that tells its members apart.
fn tokens(state: &mut State, at: usize, now: i64) -> Reply {
    let (account, lifetime) = (state.grants[at].account.clone(), state.lifetime.unwrap_or(900));
    let (kind, id) = account.group.map_or(("User", account.id().to_string()), |team| ("Team", team.into()));
    let access = state
        .jwt(&json!({"exp": now / 1000 + lifetime, "sub": id, "principal_type": kind, "principal_id": id, "tier": 1}));
    let mut body = state.issue(at, access, lifetime, now);
    if account.group.is_none() {
        body["id_token"] = state.jwt(&json!({"sub": id})).into();
    }
    Reply::json(200, body)
}

fn proxy(state: &State, seen: &Seen, path: &str) -> Result<Reply, Reply> {
    let (declared, least) = (seen.header("x-grok-client-version"), state.least_version.unwrap_or("1.0.13"));
    require(version(declared) >= version(least), || {
        let advice =
            format!("Your Grok CLI version ({declared}) is outdated. Please update to version {least} or later.");
        Reply::json(426, json!({"error": advice}))
    })?;
    let announced = seen.header("x-xai-token-auth") == "xai-grok-cli"
        && seen.header("x-authenticateresponse") == "authenticate-response";
    require(announced, || flat(401, "unauthenticated", "No credentials."))?;
    match (seen.method.as_str(), path) {
        ("GET", "/models") => {
            let data = json!([
                {"id": "grok-secret", "hidden": true},
                {
                    "id": "grok-build", "model": "grok-4.6", "name": "Grok 4.6", "api_backend": "responses",
                    "contextWindow": 500_000, "max_completion_tokens": 64_000, "reasoning_efforts": ["low", {"value": "high"}],
                },
                {"model": "grok-4", "supported_in_api": false},
                {"id": "other", "apiBackend": "messages"},
            ]);
            Ok(Reply::json(200, json!({"data": data})))
        }
        ("GET", "/billing") if seen.query == "format=credits" => {
            let period = json!({"type": "USAGE_PERIOD_TYPE_WEEKLY", "start": "2026-12-21T00:00:00Z", "end": "2026-12-28T00:00:00Z"});
            Ok(Reply::json(
                200,
                json!({"config": {"creditUsagePercent": 37.5, "currentPeriod": period, "onDemandUsed": {}}}),
            ))
        }
        ("POST", "/responses") => {
            require(seen.header("x-grok-model-override") == seen.field("model"), || invalid("No such model route"))?;
            require(seen.body["stream"] == true, || invalid("This model only streams"))?;
            require(seen.body.get("previous_response_id").is_none(), || {
                invalid("Argument not supported: previousResponseId")
            })?;
            responses(&seen.body)
        }
        _ => Err(flat(404, "not-found", "Not found.")),
    }
}

/// The API, for a user's own key. Every key that starts with `sk-good` is valid.
pub fn answer_key(_: &Simulator, state: &mut State, seen: &Seen) -> Result<Reply, Reply> {
    require(seen.token().starts_with("sk-good") && !state.keys_revoked, || invalid("Incorrect API key provided"))?;
    api(seen, seen.path.trim_start_matches("/v1"))
}

fn api(seen: &Seen, path: &str) -> Result<Reply, Reply> {
    let body = &seen.body;
    match (seen.method.as_str(), path) {
        ("GET", "/models") => Ok(Reply::json(
            200,
            json!({"object": "list", "data": [{"id": "grok-4.6", "object": "model", "created": 1_780_000_000, "owned_by": "xai"}]}),
        )),
        ("POST", "/responses") => responses(body),
        ("POST", "/images/generations") => Ok(super::platform::images()),
        ("POST", "/chat/completions") => {
            check(body, &[], chat_fault(body).or(plain_functions_fault(body)))?;
            Ok(chat(body))
        }
        _ => Err(flat(404, "not-found", "Not found.")),
    }
}

pub fn chat(body: &Value) -> Reply {
    let turn = Turn::for_chat(body);
    let usage = merged(&chat_usage(), json!({"cost_in_usd_ticks": 5}));
    let head = |object| json!({"id": "chat-1", "object": object, "created": 1_790_000_000, "model": body["model"], "citations": []});
    if body["stream"] != true {
        let mut message = json!({"role": "assistant", "content": turn.text, "reasoning_content": "Thinking."});
        if !turn.calls.is_empty() {
            message["tool_calls"] = turn.chat_calls().into();
        }
        let choice = json!({"index": 0, "message": message, "finish_reason": turn.finish_reason()});
        return Reply::json(200, merged(&head("chat.completion"), json!({"choices": [choice], "usage": usage})));
    }
    let chunk = |rest| merged(&head("chat.completion.chunk"), rest);
    let choice = |delta, reason: Option<&str>| {
        chunk(json!({"choices": [{"index": 0, "delta": delta, "finish_reason": reason}]}))
    };
    let mut events = vec![choice(json!({"role": "assistant", "reasoning_content": "Thinking."}), None)];
    events.extend(turn.chat_deltas(0).into_iter().map(|delta| choice(delta, None)));
    events.push(choice(json!({}), Some(turn.finish_reason())));
    events.extend(
        (body["stream_options"]["include_usage"] == true).then(|| chunk(json!({"choices": [], "usage": usage}))),
    );
    events.push(json!("[DONE]"));
    Reply::events(&events).header("content-type", "text/event-stream")
}

fn responses(body: &Value) -> Result<Reply, Reply> {
    let unwanted =
        ["/service_tier", "/text/verbosity", "/stream_options", "/safety_identifier", "/prompt_cache_retention"];
    check(body, &unwanted, responses_fault(body))?;
    let unknown =
        ["custom", "namespace", "tool_search", "additional_tools", "custom_tool_call", "custom_tool_call_output"];
    let entries = || list(&body["tools"]).chain(list(&body["input"]));
    if let Some(kind) = unknown.iter().find(|kind| entries().any(|entry| entry["type"] == **kind)) {
        return Err(flat(422, "invalid-argument", &format!("unknown variant `{kind}`")));
    }
    require(
        entries().all(|entry| entry.get("external_web_access").is_none() && entry.get("namespace").is_none()),
        || invalid("Argument not supported"),
    )?;
    Ok(responses_reply(body))
}

pub fn responses_reply(body: &Value) -> Reply {
    let mut events = Turn::for_responses(body).responses_events(&body["model"]);
    match body["stream"] == true {
        true => Reply::events(&events).header("content-type", "text/event-stream"),
        false => Reply::json(200, events.pop().unwrap()["response"].take()),
    }
}

fn check(body: &Value, unwanted: &[&str], fault: Option<String>) -> Result<(), Reply> {
    require(body["model"] == "grok-4.6" || body["model"] == "grok-4", || flat(404, "not-found", "No such model."))?;
    let efforts = ["/reasoning/effort", "/reasoning_effort"].iter().filter(|_| body["model"] == "grok-4");
    let mut fields = ["/presence_penalty", "/frequency_penalty", "/stop"].iter().chain(unwanted).chain(efforts);
    if let Some(field) = fields.find(|field| body.pointer(field).is_some()) {
        return Err(invalid(&format!("Invalid argument {field}")));
    }
    require(body.get("tool_choice").is_none() || body["tools"][0].is_object(), || {
        invalid("A toolChoice was set but no tools")
    })?;
    let mut schemas = list(&body["tools"])
        .filter(|tool| tool["type"] == "function")
        .map(|tool| &tool.get("function").unwrap_or(tool)["parameters"]);
    require(schemas.all(|schema| schema["type"] == "object"), || {
        invalid("The root of a tool's schema must be an object")
    })?;
    fault.map_or(Ok(()), |fault| Err(invalid(&fault)))
}

fn oauth_error(code: &str) -> Reply {
    Reply::json(400, json!({"error": code, "error_description": "Refused."}))
}

fn invalid(message: &str) -> Reply {
    flat(400, "invalid-argument", message)
}

fn flat(status: u16, code: &str, message: &str) -> Reply {
    Reply::json(status, json!({"code": code, "error": message}))
}
