//! What the sign-in flows share: small requests, and lenient reading of their answers.

use std::borrow::Cow;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderValue, Method, Request, Response, request};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Fault, Provider, Step};
use crate::clock::{HOUR, Millis, SECOND};
use crate::vault::{Grant, NEVER, Wiped, exposed};
use crate::wire::Refusal;
use crate::wire::json::{Json, Object};

pub const TIMEOUT: Duration = Duration::from_secs(20);
/// Longer, since to give up on a refresh that the provider carries out is to lose the session.
pub const REFRESH_TIMEOUT: Duration = Duration::from_secs(60);

/// A token endpoint's answer. A token that it left out is empty.
#[derive(Deserialize, Serialize)]
pub struct Tokens {
    #[serde(serialize_with = "exposed")]
    pub access: SecretString,
    #[serde(serialize_with = "exposed")]
    pub refresh: SecretString,
    #[serde(serialize_with = "exposed")]
    pub id: SecretString,
    pub expires: Option<Millis>,
}

pub struct Answer {
    pub response: Response<Bytes>,
    pub now: Millis,
}

/// The claims of a JWT that came straight from the provider over TLS, which stands in for a check of
/// its signature (OpenID Connect Core, 3.1.3.7). Empty for a token that is no JWT.
pub struct Claims(Zeroizing<String>);

pub enum Body<'a> {
    None,
    Form(Vec<(&'a str, &'a str)>),
    Json(Object<'a>),
}

impl Provider {
    /// A request to one of the sign-in endpoints.
    pub(super) fn request(&self, method: Method, url: &str) -> request::Builder {
        let request = Request::builder().method(method).uri(url).header(ACCEPT, "application/json");
        self.auth.headers.0.iter().fold(request, |request, (name, template)| {
            match template.render(|placeholder| self.constant(placeholder)) {
                Some(value) => request.header(name, value.as_ref()),
                None => request,
            }
        })
    }

    pub(super) async fn ask(
        &self,
        request: request::Builder,
        body: Body<'_>,
        timeout: Duration,
    ) -> Result<Answer, Fault> {
        let (request, text) = match body {
            Body::None => (request, String::new()),
            Body::Json(object) => (request.header(CONTENT_TYPE, "application/json"), object.text()),
            Body::Form(pairs) => (
                request.header(CONTENT_TYPE, "application/x-www-form-urlencoded"),
                form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish(),
            ),
        };
        let request = request.body(Bytes::from_owner(Zeroizing::new(text.into_bytes()))).map_err(unsendable)?;
        let response = self.client.fetch(request, timeout).await?;
        Ok(Answer { response, now: self.clock.now() })
    }

    pub(super) async fn post(&self, url: &str, body: Body<'_>) -> Result<Answer, Fault> {
        self.ask(self.request(Method::POST, url), body, TIMEOUT).await
    }

    pub(super) async fn get_as(&self, url: &str, token: &SecretString) -> Result<Answer, Fault> {
        let request = self.request(Method::GET, url).header(AUTHORIZATION, authorization("Bearer", token)?);
        self.ask(request, Body::None, TIMEOUT).await
    }

    /// The client that a grant was issued to, which is not today's if the operator changed it.
    pub(super) fn client_of<'a>(&'a self, grant: &'a Grant) -> &'a str {
        grant.client_id.as_deref().unwrap_or(&self.auth.client_id)
    }

    pub(super) fn grant(&self, tokens: &Tokens, account: Option<String>) -> Result<Grant, Fault> {
        let no_account = || self.refused("no_account", "did not say which account signed in. Please try again.");
        Ok(Grant {
            provider: self.id.clone(),
            access: tokens.access.clone(),
            refresh: tokens.refresh.clone(),
            expires: tokens.expires.unwrap_or(NEVER),
            account_id: account.ok_or_else(no_account)?,
            originator: self.originator.clone(),
            client_id: Some(self.auth.client_id.clone()),
            public_client: self.client_secret.is_none(),
            ..Grant::default()
        })
    }

    /// What a poll's error code means (RFC 8628, 3.5). `None` if the answer has no code that tells.
    pub(super) fn poll_error(&self, answer: &Answer) -> Option<Result<Step, Fault>> {
        let code = answer.code()?;
        Some(match code.trim_start_matches("deviceauth_") {
            "authorization_pending" => Ok(Step::Pending),
            "slow_down" => Ok(Step::SlowDown(seconds(&answer.json(), "interval"))),
            "expired_token" | "token_expired" | "not_found" => Ok(Step::Expired),
            "access_denied" | "authorization_denied" => {
                Err(self.refused("access_denied", "says that the sign-in was denied. Start again, and approve it."))
            }
            _ => return None,
        })
    }

    /// For an error code that ends a sign-in, and that is no choice of the user's.
    pub(super) fn sign_in_refused(&self, code: &str) -> Fault {
        let advice = match code {
            "invalid_client"
            | "incorrect_client_credentials"
            | "unauthorized_client"
            | "device_flow_disabled"
            | "invalid_scope"
            | "unsupported_grant_type" => "The relay's operator must check its client id and settings.",
            _ => "Please start again.",
        };
        self.refused(code, &format!("refused the sign-in ({code}). {advice}"))
    }
}

impl Answer {
    pub fn status(&self) -> u16 {
        self.response.status().as_u16()
    }

    /// The body, or an empty object if it is none.
    pub fn json(&self) -> Object<'_> {
        str::from_utf8(self.response.body()).ok().and_then(Object::parse).unwrap_or_default()
    }

    /// The body of a success.
    pub fn success(&self) -> Result<Object<'_>, Fault> {
        let body = self.json();
        let good = self.response.status().is_success() && !body.is_empty() && !body.has("error");
        if good { Ok(body) } else { Err(self.transient()) }
    }

    /// For an answer whose body does not matter.
    pub fn done(&self) -> Result<(), Fault> {
        if self.response.status().is_success() { Ok(()) } else { Err(self.transient()) }
    }

    /// The error code, in lower case, wherever it stands and whatever the status is.
    pub fn code(&self) -> Option<String> {
        let body = self.json();
        let nested = body.object("error").unwrap_or_default();
        let top = body.str("code").filter(|_| !self.response.status().is_success());
        let is_code = |code: &Cow<str>| {
            (1..=64).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        let codes = [body.str("error"), nested.str("code"), top];
        codes.into_iter().flatten().find(is_code).map(|code| code.to_ascii_lowercase())
    }

    /// The error code, unless the provider is only busy or broken.
    pub fn final_code(&self) -> Option<String> {
        let busy = matches!(self.status(), 408 | 429 | 500..);
        self.code().filter(|code| !busy && !matches!(code.as_str(), "server_error" | "temporarily_unavailable"))
    }

    pub fn refusal(&self) -> Refusal {
        Refusal::new(self.response.status(), self.response.headers(), self.response.body(), self.now)
    }

    pub fn transient(&self) -> Fault {
        let why = format!("it answered {} ({})", self.status(), self.code().as_deref().unwrap_or("no error code"));
        Fault::Transient { why, retry_after: self.refusal().error.retry_after }
    }

    pub fn tokens(&self) -> Result<Tokens, Fault> {
        let body = self.success()?;
        let token = |name| SecretString::from(body.str(name).as_deref().unwrap_or_default());
        let access = token("access_token");
        let refresh = token("refresh_token");
        if access.expose_secret().is_empty() && refresh.expose_secret().is_empty() {
            return Err(Fault::transient("its answer holds no token"));
        }
        let lifetime = seconds(&body, "expires_in").filter(|lifetime| *lifetime > 0);
        let expires = lifetime.map(|lifetime| self.now.saturating_add(lifetime).min(NEVER));
        Ok(Tokens { expires: expires.or(Claims::of(&access).expires()), access, refresh, id: token("id_token") })
    }

    /// The tokens that end a sign-in, where only the access token is a must.
    pub fn first_tokens(&self) -> Result<Tokens, Fault> {
        let tokens = self.tokens()?;
        let usable = !tokens.access.expose_secret().is_empty();
        if usable { Ok(tokens) } else { Err(Fault::transient("its answer holds no access token")) }
    }
}

impl Tokens {
    /// `grant` with what a refresh gave. What the answer left out stays as it was.
    pub fn renew(self, grant: &Grant, now: Millis) -> Grant {
        let mut grant = grant.clone();
        if !self.access.expose_secret().is_empty() {
            grant.access = self.access;
            // The old expiry was the old token's. A guess that is too late costs one retried call.
            grant.expires = self.expires.unwrap_or(now + HOUR);
        }
        if !self.refresh.expose_secret().is_empty() {
            grant.refresh = self.refresh;
        }
        grant
    }
}

impl Claims {
    pub fn of(token: &SecretString) -> Self {
        let payload = token.expose_secret().split('.').nth(1).unwrap_or_default().trim_end_matches('=');
        let text = URL_SAFE_NO_PAD.decode(payload).ok().and_then(|bytes| String::from_utf8(bytes).ok());
        Self(Zeroizing::new(text.unwrap_or_default()))
    }

    pub fn object(&self) -> Object<'_> {
        Object::parse(&self.0).unwrap_or_default()
    }

    pub fn expires(&self) -> Option<Millis> {
        seconds(&self.object(), "exp").map(|time| time.min(NEVER))
    }
}

/// A number of seconds, which some providers send as a string, in milliseconds.
pub fn seconds(object: &Object, name: &str) -> Option<Millis> {
    let value = object.get(name)?;
    let number = value.int().or_else(|| Json::Raw(value.escaped()?.trim()).int())?;
    Some(number.saturating_mul(SECOND))
}

/// An id that is a string or a whole number, and not blank.
pub fn identifier(object: &Object, name: &str) -> Option<String> {
    match object.get(name)? {
        Json::Raw(digits) => digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| (*digits).to_owned()),
        text => text.str().filter(|text| !text.trim().is_empty()).map(Into::into),
    }
}

/// The token whose revocation ends the most, and its `token_type_hint` (RFC 7009).
pub fn revocable(grant: &Grant) -> (&str, &'static str) {
    match grant.can_refresh() {
        true => (grant.refresh.expose_secret(), "refresh_token"),
        false => (grant.access.expose_secret(), "access_token"),
    }
}

pub fn authorization(scheme: &str, token: &SecretString) -> Result<HeaderValue, Fault> {
    secret_header([scheme, " ", token.expose_secret()])
}

pub fn secret_header<const N: usize>(parts: [&str; N]) -> Result<HeaderValue, Fault> {
    let text = Wiped::joined(&parts.map(str::as_bytes));
    let mut value = HeaderValue::from_maybe_shared(Bytes::from_owner(text)).map_err(unsendable)?;
    value.set_sensitive(true);
    Ok(value)
}

pub fn unsendable(error: impl std::fmt::Display) -> Fault {
    Fault::transient(format!("the request cannot be sent: {error}"))
}
