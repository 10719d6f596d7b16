//! The standard device flow (RFC 8628), with OpenID discovery where the manifest names it.

use std::sync::Arc;

use http::Method;
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};

use super::manifest::{Endpoint, Flow};
use super::oauth::{self, Body, Claims, REFRESH_TIMEOUT, TIMEOUT, Tokens};
use super::{Fault, Provider, Stage, Started, Step};
use crate::clock::{HOUR, MINUTE, Millis, SECOND};
use crate::vault::Grant;
use crate::wire::json::Object;

/// The endpoints that discovery gave last, and when.
#[derive(Default)]
pub struct Discovered(Mutex<Option<(Millis, Arc<Endpoints>)>>);

struct Endpoints {
    device: String,
    token: String,
    userinfo: Option<String>,
    revocation: Option<String>,
}

pub async fn start(provider: &Provider) -> Result<Started, Fault> {
    let auth = &provider.auth;
    let scope = auth.scopes.join(" ");
    let render = |(name, template): (&'_ String, &'_ super::template::Template)| {
        Some((name.clone(), template.render(|placeholder| provider.constant(placeholder))?.into_owned()))
    };
    let extra: Vec<_> = auth.start_params.iter().filter_map(render).collect();
    let mut form = client_form(provider, &auth.client_id);
    if !scope.is_empty() {
        form.push(("scope", scope.as_str()));
    }
    form.extend(extra.iter().map(|(name, value)| (name.as_str(), value.as_str())));

    let answer = provider.post(&endpoints(provider).await?.device, Body::Form(form)).await?;
    if let Some(code) = answer.final_code() {
        return Err(provider.sign_in_refused(&code));
    }
    let body = answer.success()?;
    started(provider, &body, "device_code", oauth::seconds(&body, "expires_in"))
}

/// Reads the answer to a start. ChatGPT's differs only in a name and in how it gives the expiry.
pub fn started(provider: &Provider, body: &Object, code: &str, expires_in: Option<Millis>) -> Result<Started, Fault> {
    let text = |names: &[&str]| {
        let found = names.iter().find_map(|name| body.str(name).filter(|text| !text.is_empty()));
        found
            .filter(|text| text.len() <= 4096)
            .ok_or_else(|| Fault::transient(format!("its answer has no {}", names[0])))
    };
    let user_code: String = text(&["user_code", "usercode"])?.chars().filter(|c| !c.is_control()).collect();
    let verification_url = match provider.auth.resolve(provider.auth.verification_page.as_ref()) {
        Some(page) => {
            page.replace("{user_code}", &form_urlencoded::byte_serialize(user_code.as_bytes()).collect::<String>())
        }
        None => {
            provider.learned_url(&text(&["verification_uri_complete", "verification_uri", "verification_url"])?)?.into()
        }
    };
    Ok(Started {
        stage: Stage::Waiting { device_code: text(&[code])?.as_ref().into(), user_code: user_code.clone() },
        user_code,
        verification_url,
        expires_in: expires_in.unwrap_or(15 * MINUTE).clamp(SECOND, HOUR),
        interval: oauth::seconds(body, "interval").unwrap_or(5 * SECOND).clamp(SECOND, MINUTE),
    })
}

pub async fn poll(provider: &Provider, device_code: &SecretString) -> Result<Step, Fault> {
    let mut form = client_form(provider, &provider.auth.client_id);
    form.push(("grant_type", "urn:ietf:params:oauth:grant-type:device_code"));
    form.push(("device_code", device_code.expose_secret()));
    let answer = provider.post(&endpoints(provider).await?.token, Body::Form(form)).await?;
    // GitHub sends errors with status 200, so the body decides.
    match (provider.poll_error(&answer), answer.final_code()) {
        (Some(step), _) => step,
        (None, Some(code)) => Err(provider.sign_in_refused(&code)),
        (None, None) => Ok(Step::Next(Stage::Issued(answer.first_tokens()?))),
    }
}

pub async fn identify(provider: &Provider, tokens: &Tokens) -> Result<Grant, Fault> {
    let claims = [Claims::of(&tokens.id), Claims::of(&tokens.access)];
    let claims = claims.each_ref().map(Claims::object);
    let is_shared = |(name, wanted): (&String, &String)| claims.iter().any(|of| of.has(name) && !of.is(name, wanted));
    if provider.auth.personal_claims.iter().any(is_shared) {
        let advice = "signed in a team or an organization, which cannot be told from its other members. \
                      Start again, and choose your personal account.";
        return Err(provider.refused("shared_account", advice));
    }
    let claim = provider.auth.account_claim.as_deref().unwrap_or("sub");
    let mut account = claims.iter().find_map(|of| oauth::identifier(of, claim));
    if account.is_none()
        && let Some(url) = &endpoints(provider).await?.userinfo
    {
        let answer = provider.get_as(url, &tokens.access).await?;
        if !matches!(answer.status(), 400..=404) || answer.refusal().is_page {
            account = oauth::identifier(&answer.success()?, claim);
        }
    }
    provider.grant(tokens, account)
}

pub async fn refresh(provider: &Provider, grant: &Grant) -> Result<Grant, Fault> {
    let claims = Claims::of(&grant.access);
    let claims = claims.object();
    let echoed: Vec<_> =
        provider.auth.refresh_claims.iter().filter_map(|name| Some((name, claims.str(name)?))).collect();
    let mut form = client_form(provider, provider.client_of(grant));
    form.extend([("grant_type", "refresh_token"), ("refresh_token", grant.refresh.expose_secret())]);
    form.extend(echoed.iter().map(|(name, value)| (name.as_str(), value.as_ref())));

    let request = provider.request(Method::POST, &endpoints(provider).await?.token);
    let answer = provider.ask(request, Body::Form(form), REFRESH_TIMEOUT).await?;
    match answer.final_code().as_deref() {
        Some("invalid_grant" | "bad_refresh_token") => Err(Fault::GrantRefused),
        Some("invalid_client") if grant.public_client && provider.client_secret.is_none() => Err(Fault::GrantRefused),
        // The plan lacks access, and a new sign-in would not help.
        _ if answer.status() == 403 && !answer.json().is_empty() && provider.auth.flow == Flow::Device => {
            Err(Fault::Refused(answer.refusal().error.scrubbed(&grant.refresh)))
        }
        _ => Ok(answer.tokens()?.renew(grant, answer.now)),
    }
}

pub async fn revoke(provider: &Provider, grant: &Grant) -> Result<(), Fault> {
    let Some(url) = &endpoints(provider).await?.revocation else { return Ok(()) };
    let (token, hint) = oauth::revocable(grant);
    let mut form = client_form(provider, provider.client_of(grant));
    form.extend([("token", token), ("token_type_hint", hint)]);
    provider.post(url, Body::Form(form)).await?.done()
}

fn client_form<'a>(provider: &'a Provider, client_id: &'a str) -> Vec<(&'a str, &'a str)> {
    let secret = provider.client_secret.as_ref().filter(|_| client_id == provider.auth.client_id);
    let secret = secret.map(|secret| ("client_secret", secret.expose_secret()));
    [("client_id", client_id)].into_iter().chain(secret).collect()
}

/// Discovery is trusted for an hour, and for longer while it fails.
async fn endpoints(provider: &Provider) -> Result<Arc<Endpoints>, Fault> {
    let now = provider.clock.now();
    let known = provider.discovered.0.lock().clone();
    if let Some((_, endpoints)) = known.as_ref().filter(|(at, _)| now < at + HOUR) {
        return Ok(endpoints.clone());
    }
    let (at, endpoints) = match (discover(provider).await, known) {
        (Ok(endpoints), _) => (now, Arc::new(endpoints)),
        (Err(_), Some((_, stale))) => (now - HOUR + MINUTE, stale),
        (Err(fault), None) => return Err(fault),
    };
    *provider.discovered.0.lock() = Some((at, endpoints.clone()));
    Ok(endpoints)
}

async fn discover(provider: &Provider) -> Result<Endpoints, Fault> {
    let auth = &provider.auth;
    let answer = match auth.resolve(auth.discovery.as_ref()) {
        Some(url) => Some(provider.ask(provider.request(Method::GET, &url), Body::None, TIMEOUT).await?),
        None => None,
    };
    let document = answer.as_ref().map(oauth::Answer::success).transpose()?.unwrap_or_default();
    let find = |name: &str, fallback: &Option<Endpoint>| match document.str(name) {
        Some(url) => provider.learned_url(&url).map(|url| Some(String::from(url))),
        None => Ok(auth.resolve(fallback.as_ref())),
    };
    let require =
        |name, fallback| find(name, fallback)?.ok_or_else(|| Fault::transient(format!("its discovery has no {name}")));
    Ok(Endpoints {
        device: require("device_authorization_endpoint", &auth.device_endpoint)?,
        token: require("token_endpoint", &auth.token_endpoint)?,
        userinfo: find("userinfo_endpoint", &auth.userinfo_endpoint).unwrap_or_default(),
        revocation: find("revocation_endpoint", &auth.revocation_endpoint).unwrap_or_default(),
    })
}
