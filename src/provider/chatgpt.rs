//! ChatGPT's device sign-in, which is not RFC 8628: a poll gives an authorization code, and that is
//! exchanged for the tokens.

use std::time::Duration;

use http::Method;
use secrecy::{ExposeSecret, SecretString};

use super::manifest::Endpoint;
use super::oauth::{self, Answer, Body, Claims, REFRESH_TIMEOUT, Tokens};
use super::{Fault, Provider, Stage, Started, Step, device};
use crate::clock::{HOUR, Millis};
use crate::vault::Grant;
use crate::wire::json::{Object, object};

/// The claim under which both tokens describe the account.
const ACCOUNT: &str = "https://api.openai.com/auth";
/// Plans whose workspace has one member. The set of plans is open, and any other may be shared.
const PERSONAL_PLANS: [&str; 5] = ["free", "go", "plus", "pro", "prolite"];
/// For a token that tells no expiry, as OpenAI's own client assumes.
const ASSUMED_LIFETIME: Millis = 8 * 24 * HOUR;
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(1);

pub async fn start(provider: &Provider) -> Result<Started, Fault> {
    let body = object! {"client_id": provider.auth.client_id.as_str()};
    let answer = provider.post(&url(provider, &provider.auth.device_endpoint), Body::Json(body)).await?;
    if let Some(code) = answer.final_code() {
        return Err(provider.sign_in_refused(&code));
    }
    // The code lives 15 minutes, which is the default. Its `expires_at` is by another clock than ours.
    device::started(provider, &answer.success()?, "device_auth_id", None)
}

pub async fn poll(provider: &Provider, device_code: &SecretString, user_code: &str) -> Result<Step, Fault> {
    let body = object! {"device_auth_id": device_code.expose_secret(), "user_code": user_code};
    let answer = provider.post(&url(provider, &provider.auth.poll_endpoint), Body::Json(body)).await?;
    if let Some(step) = provider.poll_error(&answer) {
        return step;
    }
    if matches!(answer.status(), 403 | 404) {
        return Ok(Step::Pending);
    }
    if let Some(code) = answer.final_code() {
        return Err(provider.sign_in_refused(&code));
    }
    let body = answer.success()?;
    let secret = |name| body.str(name).map(|text| SecretString::from(text.as_ref())).ok_or_else(|| answer.transient());
    Ok(Step::Next(Stage::Approved { code: secret("authorization_code")?, verifier: secret("code_verifier")? }))
}

pub async fn exchange(provider: &Provider, code: &SecretString, verifier: &SecretString) -> Result<Step, Fault> {
    let form = vec![
        ("grant_type", "authorization_code"),
        ("client_id", provider.auth.client_id.as_str()),
        ("code", code.expose_secret()),
        ("code_verifier", verifier.expose_secret()),
        ("redirect_uri", provider.auth.redirect_uri.as_str()),
    ];
    let answer = provider.post(&url(provider, &provider.auth.token_endpoint), Body::Form(form)).await?;
    match answer.final_code() {
        Some(code) => Err(provider.sign_in_refused(&code)),
        None => Ok(Step::Next(Stage::Issued(with_expiry(answer.first_tokens()?, &answer)))),
    }
}

/// The account id names a workspace, which colleagues share, so a sign-in needs the user id too.
pub fn identify(provider: &Provider, tokens: &Tokens) -> Result<Grant, Fault> {
    let user = claim(tokens, &["chatgpt_user_id", "user_id"]);
    let workspace = claim(tokens, &["chatgpt_account_id"]).filter(|_| user.is_some());
    let had_authai_id =
        claim(tokens, &["chatgpt_plan_type"]).is_some_and(|plan| PERSONAL_PLANS.contains(&plan.as_str()));
    let mut grant = Grant { user_id: user, had_authai_id, ..provider.grant(tokens, workspace)? };
    note_region(&mut grant, tokens);
    Ok(grant)
}

pub async fn refresh(provider: &Provider, grant: &Grant) -> Result<Grant, Fault> {
    let ask = || {
        let body = object! {
            "grant_type": "refresh_token",
            "client_id": provider.client_of(grant),
            "refresh_token": grant.refresh.expose_secret(),
        };
        let request = provider.request(Method::POST, &url(provider, &provider.auth.token_endpoint));
        provider.ask(request, Body::Json(body), REFRESH_TIMEOUT)
    };
    let mut answer = ask().await?;
    // OpenAI calls these codes final, but says so of another endpoint. So it has to give one twice.
    if answer.status() == 400 && matches!(answer.code().as_deref(), Some("invalid_refresh_token" | "token_expired")) {
        tokio::time::sleep(ASK_AGAIN_AFTER).await;
        answer = ask().await?;
    }
    match (answer.status(), answer.code().as_deref()) {
        (401, _) if answer.refusal().is_page => Err(answer.transient()),
        (_, Some("refresh_token_expired" | "refresh_token_reused" | "refresh_token_invalidated"))
        | (400, Some("invalid_grant" | "invalid_refresh_token" | "token_expired"))
        | (401, _) => Err(Fault::GrantRefused),
        _ => {
            let tokens = with_expiry(answer.tokens()?, &answer);
            let mut grant = grant.clone();
            note_region(&mut grant, &tokens);
            Ok(tokens.renew(&grant, answer.now))
        }
    }
}

pub async fn revoke(provider: &Provider, grant: &Grant) -> Result<(), Fault> {
    let Some(url) = provider.auth.resolve(provider.auth.revocation_endpoint.as_ref()) else { return Ok(()) };
    let (token, hint) = oauth::revocable(grant);
    let client = grant.can_refresh().then(|| provider.client_of(grant));
    provider
        .post(&url, Body::Json(object! {"token": token, "token_type_hint": hint, "client_id": client}))
        .await?
        .done()
}

fn url(provider: &Provider, endpoint: &Option<Endpoint>) -> String {
    provider.auth.resolve(endpoint.as_ref()).unwrap_or_default()
}

/// The token's own `exp` is the more reliable.
fn with_expiry(tokens: Tokens, answer: &Answer) -> Tokens {
    let expires = Claims::of(&tokens.access).expires().or(tokens.expires);
    Tokens { expires: expires.or(Some(answer.now + ASSUMED_LIFETIME)), ..tokens }
}

fn claim(tokens: &Tokens, names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| read(tokens, |account| oauth::identifier(account, name)))
}

fn read<T>(tokens: &Tokens, find: impl Fn(&Object) -> Option<T>) -> Option<T> {
    [&tokens.access, &tokens.id].into_iter().find_map(|token| find(&Claims::of(token).object().object(ACCOUNT)?))
}

/// A workspace that is pinned to a region, or to FedRAMP, is refused without the header that says so.
fn note_region(grant: &mut Grant, tokens: &Tokens) {
    let mut note = |header: &str, value: Option<String>| match value {
        Some(value) => drop(grant.headers.insert(header.into(), value)),
        None => drop(grant.headers.remove(header)),
    };
    let regions = ["chatgpt_compute_residency", "chatgpt_data_residency"].map(|name| claim(tokens, &[name]));
    if regions.iter().any(Option::is_some) {
        note(
            "x-openai-internal-codex-residency",
            regions.into_iter().flatten().find(|region| region != "no_constraint"),
        );
    }
    if let Some(fedramp) = read(tokens, |account| account.get("chatgpt_account_is_fedramp")?.bool()) {
        note("x-openai-fedramp", fedramp.then(|| "true".into()));
    }
}
