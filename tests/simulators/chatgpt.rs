//! ChatGPT: OpenAI's own device sign-in, and the Codex backend.

use serde_json::{Value, json};

use super::model::{Turn, responses_fault, tools};
use super::{Account, Polled, Reply, Seen, Simulator, State, list, require, version};

const CLIENT_ID: &str = "app_EMoamEEZ73f0CkXaXp7hrann";
const FIELDS: [&str; 13] = [
    "model",
    "instructions",
    "input",
    "tools",
    "tool_choice",
    "parallel_tool_calls",
    "reasoning",
    "store",
    "stream",
    "include",
    "prompt_cache_key",
    "text",
    "service_tier",
];

pub fn answer(simulator: &Simulator, state: &mut State, seen: &Seen) -> Result<Reply, Reply> {
    let now = simulator.clock.now();
    let is_ours = || require(seen.field("client_id") == CLIENT_ID, || error(400, "invalid_client"));
    match (seen.method.as_str(), seen.path.as_str(), seen.is_form()) {
        ("POST", "/api/accounts/deviceauth/usercode", false) => {
            is_ours()?;
            let code = state.new_code(now);
            let interval = code.interval.to_string();
            Ok(Reply::json(
                200,
                json!({"device_auth_id": code.device_code, "user_code": code.user_code, "interval": interval}),
            ))
        }
        ("POST", "/api/accounts/deviceauth/token", false) => {
            require(seen.field("user_code").starts_with("WXYZ"), || error(404, "deviceauth_not_found"))?;
            match state.poll(seen.field("device_auth_id"), now) {
                Polled::Not("invalid_grant") => Err(error(404, "deviceauth_not_found")),
                Polled::Not("slow_down") => Err(error(429, "slow_down")),
                Polled::Not(code) => Err(error(403, &format!("deviceauth_{code}"))),
                Polled::Approved(account) => {
                    // Until it is exchanged, the authorization code stands in the refresh token's place.
                    let (at, code) = (state.new_grant(account), state.mint("code-"));
                    state.grants[at].refresh = code.clone();
                    Ok(Reply::json(
                        200,
                        json!({"authorization_code": code, "code_challenge": "c", "code_verifier": format!("v{code}")}),
                    ))
                }
            }
        }
        ("POST", "/oauth/token", true) if seen.field("grant_type") == "authorization_code" => {
            is_ours()?;
            let proven = seen.field("code_verifier") == format!("v{}", seen.field("code"));
            let redirected = seen.field("redirect_uri") == "https://auth.openai.com/deviceauth/callback";
            let at = state.spend(seen.field("code")).filter(|_| proven && redirected);
            Ok(tokens(state, at.ok_or_else(|| error(400, "invalid_grant"))?, now))
        }
        ("POST", "/oauth/token", _) if seen.field("grant_type") == "refresh_token" => {
            is_ours()?;
            let at = state.spend(seen.field("refresh_token")).ok_or_else(|| error(401, "refresh_token_reused"))?;
            Ok(tokens(state, at, now))
        }
        ("POST", "/oauth/revoke", false) if seen.field("token_type_hint") == "refresh_token" => {
            is_ours()?;
            state.revoke(seen.field("token"));
            Ok(Reply::json(200, json!({})))
        }
        ("GET", "/backend-api/wham/accounts/check", _) => Ok(accounts(state, &authorize(state, seen, now)?)),
        ("GET", "/backend-api/wham/usage", _) => authorize(state, seen, now).map(|_| usage()),
        ("GET", "/backend-api/codex/models", _) => admit(state, seen, now).and_then(|()| models(seen)),
        ("POST", "/backend-api/codex/responses", _) => admit(state, seen, now).and_then(|()| responses(seen)),
        ("POST", "/backend-api/codex/images/generations", _) => {
            admit(state, seen, now).map(|()| super::platform::images())
        }
        _ => Err(detail(404, "Not Found")),
    }
}

fn tokens(state: &mut State, at: usize, now: i64) -> Reply {
    let (account, lifetime) = (state.grants[at].account.clone(), state.lifetime.unwrap_or(864_000));
    let about = json!({
        "chatgpt_account_id": account.workspace(),
        "chatgpt_user_id": (account.number > 0).then(|| format!("user-{}", account.id())),
        "chatgpt_plan_type": if account.plan == "individual" { "plus" } else { account.plan },
        "chatgpt_compute_residency": account.region.unwrap_or("no_constraint"),
    });
    let claims = json!({"exp": now / 1000 + lifetime, "https://api.openai.com/auth": about});
    let access = state.jwt(&claims);
    let mut body = state.issue(at, access, lifetime, now);
    body["id_token"] = state.jwt(&claims).into();
    Reply::json(200, body)
}

fn authorize(state: &State, seen: &Seen, now: i64) -> Result<Account, Reply> {
    let account = state.account(seen, now).ok_or_else(|| error(401, "token_expired"))?;
    require(seen.header("chatgpt-account-id") == account.workspace(), || detail(401, "Unauthorized"))?;
    let in_region = seen.header("x-openai-internal-codex-residency") == account.region.unwrap_or_default();
    require(in_region, || detail(401, "Workspace is not authorized in this region."))?;
    require(!seen.header("originator").is_empty() && !seen.header("user-agent").is_empty(), || Reply::html(403))?;
    Ok(account)
}

fn admit(state: &State, seen: &Seen, now: i64) -> Result<(), Reply> {
    authorize(state, seen, now)?;
    let (origin, routing) = state.workspace_routing.clone().unwrap_or_default();
    let is_there = origin.is_empty() || origin == format!("http://{}", seen.header("host"));
    require(is_there && seen.header("x-openai-account-routing-override") == routing, || detail(421, "Misdirected"))
}

fn accounts(state: &State, account: &Account) -> Reply {
    let (origin, routing) = state.workspace_routing.clone().unwrap_or(("NO_CONSTRAINT".into(), "NO_CONSTRAINT"));
    let another =
        json!({"id": "another", "workspace_backend_origin": "http://127.0.0.1:1", "account_routing_override": "us"});
    let own =
        json!({"id": account.workspace(), "workspace_backend_origin": origin, "account_routing_override": routing});
    Reply::json(200, json!({"accounts": [another, own], "default_account_id": "another"}))
}

fn usage() -> Reply {
    let window = json!({"used_percent": 12, "limit_window_seconds": 18_000, "reset_after_seconds": 900, "reset_at": 1_797_800_000});
    let limit = json!({"limit_reached": false, "primary_window": window, "secondary_window": null});
    Reply::json(200, json!({"plan_type": "plus", "rate_limit": limit, "credits": null, "additional_rate_limits": null}))
}

fn models(seen: &Seen) -> Result<Reply, Reply> {
    let declared =
        seen.query.strip_prefix("client_version=").ok_or_else(|| detail(400, "client_version is required"))?;
    let catalogue = catalogue();
    Ok(Reply::json(200, json!({"models": Vec::from_iter(list(&catalogue).filter(|model| is_for(model, declared)))})))
}

/// In no order: `priority` gives that.
fn catalogue() -> Value {
    json!([
        {"slug": "gpt-5.5", "visibility": "list", "supported_in_api": true, "priority": 14, "minimal_client_version": "0.124.0"},
        {"slug": "gpt-hidden", "visibility": "hide", "supported_in_api": true, "priority": 0, "minimal_client_version": "0.98.0"},
        {"slug": "gpt-app-only", "visibility": "list", "supported_in_api": false, "priority": 20, "minimal_client_version": "0.98.0"},
        {
            "slug": "gpt-6.3-astra", "display_name": "GPT-6.3-Astra", "visibility": "list", "supported_in_api": true,
            "priority": 1, "minimal_client_version": "0.177.0", "context_window": 272_000,
            "input_modalities": ["text", "image"], "supported_reasoning_levels": [{"effort": "low"}, {"effort": "max"}],
        },
    ])
}

fn is_for(model: &Value, declared: &str) -> bool {
    version(declared) >= version(model["minimal_client_version"].as_str().unwrap())
}

fn responses(seen: &Seen) -> Result<Reply, Reply> {
    let body = &seen.body;
    let catalogue = catalogue();
    let model = list(&catalogue).find(|model| model["slug"] == body["model"] && !seen.header("version").is_empty());
    require(is_for(model.ok_or_else(|| detail(404, "Model not found"))?, seen.header("version")), || {
        detail(400, &format!("The '{}' model requires a newer version of Codex. Please upgrade.", seen.field("model")))
    })?;
    if let Some(name) =
        body.as_object().into_iter().flatten().map(|(name, _)| name).find(|name| !FIELDS.contains(&name.as_str()))
    {
        return Err(detail(400, &format!("Unsupported parameter: {name}")));
    }
    let items = list(&body["input"]);
    let is_long = |value: &Value| value.as_str().is_some_and(|text| text.len() > 64);
    let is_bad_name = |named: &Value| {
        let name = named["name"].as_str().unwrap_or_default();
        name.len() > 64 || !name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
    };
    let is_reference = |item: &Value| {
        item["type"] == "item_reference" || item["type"] == "reasoning" && item["encrypted_content"].is_null()
    };
    let says_json = body["input"].to_string().to_lowercase().contains("json");
    let faults = [
        (body["store"] != false, "Store must be set to false"),
        (body.get("service_tier").is_some_and(|tier| tier != "priority"), "That tier is not offered"),
        (body["stream"] != true, "Stream must be set to true"),
        (!body["input"].is_array(), "Input must be a list"),
        (!body["instructions"].is_string(), "Instructions are required"),
        (items.clone().any(|item| item["role"] == "system"), "System messages are not allowed"),
        (items.clone().any(|item| item.get("status").is_some()), "Unknown parameter: 'input[].status'"),
        (items.clone().any(|item| is_long(&item["id"]) || is_long(&item["call_id"])), "string_above_max_length"),
        (is_long(&body["prompt_cache_key"]) || seen.header("session-id").len() > 64, "string_above_max_length"),
        (tools(body).chain(items.clone()).any(is_bad_name), "Invalid tool name"),
        (body["text"]["format"]["type"] == "json_object" && !says_json, "Input must contain the word 'json'"),
    ];
    if let Some(fault) =
        faults.iter().find(|(found, _)| *found).map(|(_, fault)| (*fault).into()).or(responses_fault(body))
    {
        return Err(detail(400, &fault));
    }
    require(!items.clone().any(is_reference), || {
        detail(404, "Item not found. Items are not persisted when `store` is false.")
    })?;

    let mut events = Turn::for_responses(body).responses_events(&body["model"]);
    events.last_mut().unwrap()["response"]["output"] = json!([]);
    events.insert(0, json!({"type": "codex.rate_limits"}));
    events.insert(3, json!({"type": "keepalive"}));
    let reply = Reply::events(&events).header("set-cookie", "__cf_bm=1").header("x-oai-request-id", "req_upstream");
    let headers = [
        ("x-codex-primary-used-percent", "3"),
        ("x-codex-promo-message", "Try Pro"),
        ("x-codex-rate-limit-reached-type", "none"),
        ("x-spark-secondary-reset-at", "1797800000"),
        ("x-spark-limit-name", "Spark"),
        ("x-codex-turn-state", "internal"),
    ];
    Ok(headers.into_iter().fold(reply, |reply, (name, value)| reply.header(name, value)))
}

fn error(status: u16, code: &str) -> Reply {
    Reply::json(
        status,
        json!({"error": {"message": "Refused.", "type": "invalid_request_error", "param": null, "code": code}}),
    )
}

fn detail(status: u16, text: &str) -> Reply {
    Reply::json(status, json!({"detail": text}))
}
