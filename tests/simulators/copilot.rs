//! GitHub and Copilot. A path prefix, `/individual` or `/business`, stands for each inference host.

use serde_json::{Value, json};

use super::model::{Turn, chat_fault, chat_usage, merged, plain_functions_fault, responses_fault};
use super::{Account, Polled, Reply, Seen, Simulator, State, claude, list, require};

const EDITOR_APP: &str = "Iv1.b507a08c87ecfe98";
const AUTO_MODELS: [&str; 3] = ["unknown-api", "mai-flash", "claude-sonnet"];

/// An exchanged token.
pub struct Ticket {
    token: String,
    account: Account,
    integration: String,
    expires_at: i64,
}

pub fn answer(simulator: &Simulator, state: &mut State, seen: &Seen) -> Result<Reply, Reply> {
    let now = simulator.clock.now();
    if seen.path.starts_with("/login/") {
        require(seen.header("accept") == "application/json", || Reply::bytes(200, "error=a+form+is+all+you+get"))?;
        return sign_in(state, seen, now);
    }
    require(!seen.header("user-agent").is_empty(), || Reply::bytes(403, "Request forbidden by administrative rules."))?;
    let user = state.account(seen, now).ok_or_else(|| Reply::json(401, json!({"message": "Bad credentials"})));
    let (tenant, integration) = (state.tenant, seen.header("copilot-integration-id"));
    let endpoints =
        |account: &Account| tenant.is_none().then(|| json!({"api": format!("{}/{}", simulator.url, account.plan)}));
    match (seen.method.as_str(), seen.path.as_str()) {
        ("GET", "/user") => Ok(Reply::json(200, json!({"id": user?.id(), "login": "octocat"}))),
        ("GET", "/copilot_internal/user") => {
            let account = user?;
            let sku = if account.plan == "none" { "no_access" } else { "monthly_subscriber" };
            let buckets = json!({
                "chat": {"entitlement": 0, "unlimited": true},
                "premium_models": {"entitlement": 0, "percent_remaining": 0.0, "unlimited": false},
                "premium_interactions": {"entitlement": 1500, "quota_remaining": 1200.5, "percent_remaining": 80.0, "unlimited": false},
            });
            let body = json!({
                "access_type_sku": sku, "endpoints": endpoints(&account), "copilot_plan": account.plan,
                "quota_reset_date_utc": "2027-01-01T00:00:00Z", "quota_snapshots": buckets,
            });
            Ok(Reply::json(200, body))
        }
        ("GET", "/copilot_internal/v2/token") => {
            let account = user?;
            require(!seen.token().starts_with("gho_"), not_found)?;
            let details = json!({"notification_id": "no_copilot_access", "message": "No access.", "title": "Sign up"});
            require(account.plan != "none", || {
                Reply::json(403, json!({"message": "Forbidden", "error_details": details}))
            })?;
            let token = state.mint(&format!("tid=1;proxy-ep=proxy.{}.githubcopilot.com:", account.plan));
            let body = json!({"token": token, "expires_at": now / 1000 + 1800, "refresh_in": 1500, "endpoints": endpoints(&account)});
            state.tickets.push(Ticket { token, account, integration: integration.into(), expires_at: now + 1_800_000 });
            Ok(Reply::json(200, body))
        }
        ("DELETE", "/applications/own-app/token") => {
            require(seen.header("authorization") == "Basic b3duLWFwcDpvd24tc2VjcmV0", not_found)?;
            state.revoke(seen.field("access_token"));
            Ok(Reply::bytes(204, ""))
        }
        _ => {
            let ticket = state.tickets.iter().find(|ticket| ticket.token == seen.token() && now < ticket.expires_at);
            require(ticket.is_none_or(|ticket| ticket.integration == integration), || {
                Reply::bytes(403, "token not authorized for this integration")
            })?;
            let no_editor = || Reply::bytes(400, "bad request: missing Editor-Version header for IDE auth");
            require(ticket.is_none() || seen.header("editor-version").contains('/'), no_editor)?;
            let account = ticket.map(|ticket| ticket.account.clone()).or(user.ok());
            let account = account.ok_or_else(|| Reply::bytes(401, "unauthorized: token expired"))?;
            let path = seen.path.strip_prefix(&format!("/{}", account.plan)).or(tenant.and(Some(&seen.path)));
            inference(state, seen, path.ok_or_else(|| Reply::bytes(421, "Misdirected Request"))?, &account, now)
        }
    }
}

/// Errors come with status 200.
fn sign_in(state: &mut State, seen: &Seen, now: i64) -> Result<Reply, Reply> {
    let error = |code: &str| Reply::json(200, json!({"error": code, "error_description": "Refused."}));
    let client = seen.field("client_id");
    require([EDITOR_APP, "own-app"].contains(&client), || error("incorrect_client_credentials"))?;
    let at = match (seen.path.as_str(), seen.field("grant_type")) {
        ("/login/device/code", _) => {
            let page = format!("https://{}/login/device", state.tenant.unwrap_or("github.com"));
            let code = state.new_code(now);
            return Ok(Reply::json(
                200,
                json!({
                    "device_code": code.device_code, "user_code": code.user_code, "expires_in": 900, "interval": code.interval,
                    "verification_uri": page,
                }),
            ));
        }
        (_, "refresh_token") => state.spend(seen.field("refresh_token")).ok_or_else(|| error("bad_refresh_token"))?,
        (_, "urn:ietf:params:oauth:grant-type:device_code") => match state.poll(seen.field("device_code"), now) {
            Polled::Not("invalid_grant") => return Err(error("incorrect_device_code")),
            Polled::Not(code) => return Err(error(code)),
            Polled::Approved(account) => state.new_grant(account),
        },
        _ => return Err(error("unsupported_grant_type")),
    };
    let access = state.mint(if client == EDITOR_APP { "ghu_" } else { "gho_" });
    if let Some(lifetime) = state.lifetime {
        return Ok(Reply::json(200, state.issue(at, access, lifetime, now)));
    }
    (state.grants[at].access, state.grants[at].expires_at) = (access.clone(), i64::MAX);
    Ok(Reply::json(200, json!({"access_token": access, "token_type": "bearer", "scope": "read:user"})))
}

fn inference(state: &mut State, seen: &Seen, path: &str, account: &Account, now: i64) -> Result<Reply, Reply> {
    let (body, models) = (&seen.body, models(seen, account));
    if path == "/models" {
        return Ok(Reply::json(200, json!({"object": "list", "data": models})));
    }
    if path == "/models/session" {
        return auto_session(state, seen, now);
    }
    let unsupported = || invalid("model_not_supported", "The requested model is not supported.");
    let model = list(&models).find(|model| model["id"] == body["model"]).ok_or_else(unsupported)?;
    match seen.header("copilot-session-token") {
        "" => require(account.plan != "free" || path == "/embeddings", unsupported)?,
        token => {
            let is_live = state.auto_sessions.iter().any(|(known, until)| known == token && now < *until);
            require(is_live, || Reply::bytes(401, "unauthorized: session token expired"))?;
            require(AUTO_MODELS.contains(&seen.field("model")), unsupported)?;
        }
    }
    let default = json!([if model["capabilities"]["type"] == "chat" { "/chat/completions" } else { "/embeddings" }]);
    let speaks = list(model.get("supported_endpoints").unwrap_or(&default))
        .any(|endpoint| endpoint == path.trim_end_matches("/count_tokens"));
    require(speaks, || invalid("unsupported_api_for_model", "This model is not accessible via this endpoint."))?;
    let turns = list(&body["messages"]).chain(list(&body["input"])).filter(|turn| turn["type"] != "additional_tools");
    let has_images =
        turns.map(Value::to_string).any(|turn| turn.contains("\"image_url\"") || turn.contains("\"type\":\"image\""));
    let no_vision = || invalid("", "missing required Copilot-Vision-Request header for vision requests");
    require(!has_images || seen.header("copilot-vision-request") == "true", no_vision)?;
    let supports = &model["capabilities"]["supports"];
    require(!has_images || supports.is_null() || supports["vision"] == true, || invalid("", "No vision here."))?;
    let reply = match path {
        "/chat/completions" => chat(body)?,
        "/responses" => responses(body)?,
        "/embeddings" => embeddings(body)?,
        "/v1/images/generations" => super::platform::images(),
        _ => claude::on_copilot(seen, path)?,
    };
    Ok(reply.header("x-quota-snapshot-chat", "ent=300&ov=0.0&ovPerm=false&rem=97.1"))
}

fn auto_session(state: &mut State, seen: &Seen, now: i64) -> Result<Reply, Reply> {
    require(seen.method == "POST" && !seen.header("x-github-api-version").is_empty(), not_found)?;
    require(seen.body == json!({"auto_mode": {"model_hints": ["auto"]}}), || Reply::bytes(400, "Bad Request"))?;
    let token = state.mint("auto-");
    state.auto_sessions.push((token.clone(), now + 3_600_000));
    Ok(Reply::json(
        200,
        json!({"available_models": AUTO_MODELS, "session_token": token, "expires_at": now / 1000 + 3600}),
    ))
}

/// A free seat can pick none of them by hand.
fn models(seen: &Seen, account: &Account) -> Value {
    let (chat, picked) = (json!({"type": "chat"}), account.plan != "free");
    let gemini = seen.headers.contains_key("copilot-integration-id").then_some("gemini");
    let claude = json!({
        "type": "chat",
        "limits": {"max_context_window_tokens": 200_000, "max_prompt_tokens": 168_000, "max_output_tokens": 32_000},
        "supports": {"tool_calls": true, "vision": true, "reasoning_effort": ["low", "high"]},
    });
    let blind = json!({"type": "chat", "supports": {"tool_calls": true}});
    json!([
        {"id": "text-embedding-3-small", "capabilities": {"type": "embeddings"}, "model_picker_enabled": false},
        {
            "id": "claude-sonnet", "name": "Claude Sonnet", "vendor": "Anthropic", "capabilities": claude,
            "supported_endpoints": ["/chat/completions"], "model_picker_enabled": picked,
        },
        {
            "id": "gpt-5.5", "vendor": "OpenAI", "capabilities": chat, "supported_endpoints": ["/responses", "ws:/responses"],
            "policy": {"state": "enabled"}, "model_picker_enabled": picked,
        },
        {"id": "gpt-4.1", "capabilities": chat, "model_picker_enabled": false},
        {"id": "gpt-5.5", "capabilities": chat, "model_picker_enabled": picked},
        {"id": "gpt-6.3-astra", "capabilities": chat, "supported_endpoints": ["/responses"], "model_picker_enabled": false},
        {"id": "mai-flash", "capabilities": blind, "supported_endpoints": ["/responses"], "model_picker_enabled": false},
        {"id": "unknown-api", "capabilities": chat, "supported_endpoints": ["/v1/converse"], "model_picker_enabled": picked},
        {"id": "claude-opus-5.5", "capabilities": claude, "supported_endpoints": ["/v1/messages"], "model_picker_enabled": picked},
        {
            "id": "claude-haiku-4.5", "capabilities": claude, "supported_endpoints": ["/v1/messages", "/chat/completions"],
            "model_picker_enabled": false,
        },
        {"id": "switched-off", "capabilities": chat, "policy": {"state": "disabled"}, "model_picker_enabled": picked},
        {"id": "editor-completion", "capabilities": {"type": "completion"}},
        {"id": "painter", "capabilities": {"type": "image"}, "supported_endpoints": ["/v1/images/generations"], "model_picker_enabled": false},
        {"id": gemini, "capabilities": chat, "model_picker_enabled": picked},
        {"id": 7},
    ])
}

/// As Claude answers: no `object`, a choice for each tool call, and calls that count from 1. As Gemini
/// does: a role in every delta.
fn chat(body: &Value) -> Result<Reply, Reply> {
    let is_foreign = |message: &Value| message.get("reasoning_opaque").is_some_and(|it| it != "signature");
    require(!list(&body["messages"]).any(is_foreign), || invalid("", "Invalid signature in thinking block"))?;
    chat_fault(body)
        .or(plain_functions_fault(body))
        .map_or(Ok(()), |fault| Err(invalid("invalid_request_body", &fault)))?;
    require(body.get("max_tokens").is_none(), || Reply::bytes(400, "Bad Request"))?;
    let turn = Turn::for_chat(body);
    let reason = turn.finish_reason();
    let reasoning = json!({"role": "assistant", "content": turn.text, "reasoning_text": "Thinking.", "reasoning_opaque": "signature"});
    if body["stream"] != true {
        let calls = turn.chat_calls().into_iter().map(|call| json!({"role": "assistant", "tool_calls": [call]}));
        let choices: Vec<_> = [reasoning]
            .into_iter()
            .chain(calls)
            .map(|message| json!({"message": message, "finish_reason": reason}))
            .collect();
        return Ok(Reply::json(
            200,
            json!({"id": "msg-1", "model": body["model"], "choices": choices, "usage": chat_usage()}),
        ));
    }
    let chunk = |choice| json!({"id": "msg-1", "created": 1_790_000_000, "model": body["model"], "choices": [choice]});
    let mut events =
        vec![json!({"choices": [], "id": "", "created": 0, "prompt_filter_results": []}), json!({"choices": null})];
    let deltas = [json!({"reasoning_text": "Thinking."}), json!({"reasoning_opaque": "signature"})];
    let deltas =
        deltas.into_iter().chain(turn.chat_deltas(1)).map(|delta| merged(&delta, json!({"role": "assistant"})));
    events.extend(deltas.map(|delta| chunk(json!({"index": 0, "delta": delta}))));
    events.push(chunk(json!({"index": 0, "delta": {"content": null}, "finish_reason": reason})));
    events.last_mut().unwrap()["usage"] = chat_usage();
    Ok(Reply::events(&events).header("content-type", "text/event-stream"))
}

/// Every event has new ids.
fn responses(body: &Value) -> Result<Reply, Reply> {
    require(body["store"] != true && body.get("service_tier").is_none(), || {
        invalid("unsupported_value", "Bad value.")
    })?;
    require(list(&body["tools"]).all(|tool| tool["type"] != "image_generation"), || invalid("", "Bad tool."))?;
    let foreign = || {
        Reply::json(401, json!({"error": {"message": "input item ID does not belong to this connection", "code": ""}}))
    };
    require(list(&body["input"]).all(|item| item.get("id").is_none()), foreign)?;
    responses_fault(body).map_or(Ok(()), |fault| Err(invalid("invalid_request_body", &fault)))?;
    let mut events = Turn::for_responses(body).responses_events(&body["model"]);
    for (number, event) in events.iter_mut().enumerate() {
        for path in ["/item_id", "/item/id", "/response/id", "/response/output/0/id", "/response/output/1/id"] {
            event.pointer_mut(path).into_iter().for_each(|id| *id = format!("{number:0>400}{}", path.len()).into());
        }
    }
    Ok(if body["stream"] == true {
        Reply::events(&events)
    } else {
        Reply::json(200, events.pop().unwrap()["response"].take())
    })
}

fn embeddings(body: &Value) -> Result<Reply, Reply> {
    require(body["input"].is_array() && list(&body["input"]).all(Value::is_string), || {
        Reply::bytes(400, "Bad Request")
    })?;
    let data: Vec<_> = list(&body["input"]).map(|_| json!({"embedding": [0.5, -1.0]})).collect();
    Ok(Reply::json(200, json!({"data": data, "usage": {"prompt_tokens": 1, "total_tokens": 1}})))
}

fn not_found() -> Reply {
    Reply::json(404, json!({"message": "Not Found"}))
}

/// JSON, labelled as text.
fn invalid(code: &str, message: &str) -> Reply {
    Reply::json(400, json!({"error": {"message": message, "code": code}})).header("content-type", "text/plain")
}
