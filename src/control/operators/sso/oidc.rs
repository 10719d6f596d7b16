//! An OpenID Connect provider: its code flow (Core 1.0, 3.1), and its access tokens.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use secrecy::ExposeSecret;
use serde_json::Value;
use tokio::sync::Mutex;
use url::Url;

use super::Person;
use super::flow::{Flow, fetch};
use super::roles::RoleMap;
use super::tokens::Signer;
use crate::clock::{HOUR, MINUTE, Millis, SECOND};
use crate::config::logins::Oidc;
use crate::config::urls;
use crate::vault::digest;

const KEYS_FRESH: Millis = 10 * MINUTE;
/// While the provider does not answer.
const KEYS_USABLE: Millis = HOUR;
/// Anyone can send a token that names an unknown key.
const BETWEEN_FETCHES: Millis = 10 * SECOND;

pub struct Issuer {
    http: reqwest::Client,
    pub(super) settings: Oidc,
    pub(super) roles: RoleMap,
    keys: Mutex<KeptKeys>,
}

#[derive(Default)]
struct KeptKeys {
    signer: Option<Arc<Signer>>,
    fetched_at: Millis,
    tried_at: Millis,
}

impl Issuer {
    pub(super) fn new(http: reqwest::Client, settings: &Oidc) -> Result<Self> {
        Ok(Self { http, settings: settings.clone(), roles: RoleMap::new(settings)?, keys: Mutex::default() })
    }

    pub(super) async fn authorization_url(&self, flow: &Flow<'_>) -> Result<String> {
        let url = endpoint(&self.discover().await?, "authorization_endpoint")?;
        let more = [("scope", self.settings.scopes.as_str()), ("nonce", &flow.nonce())];
        Ok(flow.authorization_url(url, &self.settings.client_id, &more))
    }

    pub(super) async fn person(&self, flow: &Flow<'_>, code: &str, now: Millis) -> Result<Person> {
        let document = self.discover().await?;
        let tokens = self.exchange(&document, flow, code).await?;
        let token = tokens["id_token"].as_str().context("no ID token")?;
        let signer = self.fetch_keys(&document).await?;
        let claims = signer.id_token(token, &self.settings.client_id, &flow.nonce(), now).context("the ID token")?;

        let mut more = Value::Null;
        let is_whole = stated_email(&claims).is_some() && self.roles.grants(&claims).is_some();
        if !is_whole && !document["userinfo_endpoint"].is_null() {
            let request = self.http.get(endpoint(&document, "userinfo_endpoint")?);
            match fetch(request.bearer_auth(tokens["access_token"].as_str().unwrap_or_default())).await {
                Ok(answer) => more = answer,
                Err(why) if self.verified_email(&[&claims]).is_none() => return Err(why.context("userinfo")),
                Err(why) => tracing::warn!(why = format!("{why:#}"), "a login goes on without userinfo"),
            }
            ensure!(more.is_null() || more["sub"] == claims["sub"], "userinfo is about another subject");
        }
        let grants = self.roles.grants(&claims).or_else(|| self.roles.grants(&more));
        if grants.is_none() {
            tracing::warn!(claim = self.settings.roles_claim, "the provider sent no such claim, and so gives no role");
        }
        Ok(Person {
            subject: self.subject(&claims["sub"]),
            emails: Vec::from_iter(self.verified_email(&[&claims, &more])),
            name: claims["name"].as_str().or(more["name"].as_str()).map(Into::into),
            grants: Some(grants.unwrap_or_default()),
        })
    }

    /// The keys for a token that names this one, or `None` while the provider cannot be reached.
    pub(super) async fn signer(&self, key_id: Option<&str>, now: Millis) -> Option<Arc<Signer>> {
        let mut kept = self.keys.lock().await;
        let is_good = now < kept.fetched_at + KEYS_FRESH && kept.signer.as_ref().is_some_and(|it| it.has_key(key_id));
        if !is_good && now >= kept.tried_at + BETWEEN_FETCHES {
            kept.tried_at = now;
            match async { self.fetch_keys(&self.discover().await?).await }.await {
                Ok(signer) => (kept.signer, kept.fetched_at) = (Some(Arc::new(signer)), now),
                Err(why) => tracing::warn!(why = format!("{why:#}"), "cannot fetch the single sign-on provider's keys"),
            }
        }
        kept.signer.clone().filter(|_| now < kept.fetched_at + KEYS_USABLE)
    }

    /// The issuer and `sub`, which together never name anyone else.
    pub(super) fn subject(&self, sub: &Value) -> String {
        digest(self.settings.issuer.as_str(), sub.as_str().unwrap_or_default())
    }

    /// A verdict counts only for the address that stands beside it.
    pub(super) fn verified_email(&self, documents: &[&Value]) -> Option<String> {
        let email = match documents.iter().find_map(|claims| stated_email(claims)) {
            Some((email, is_verified)) => is_verified.then_some(email),
            None if self.settings.trusts_emails => documents.iter().find_map(|claims| claims["email"].as_str()),
            None => None,
        };
        email.map(Into::into)
    }

    async fn fetch_keys(&self, document: &Value) -> Result<Signer> {
        let keys = fetch(self.http.get(endpoint(document, "jwks_uri")?)).await.context("the keys")?;
        Ok(Signer::new(document["issuer"].as_str().unwrap_or_default(), &keys))
    }

    async fn discover(&self) -> Result<Value> {
        let issuer = self.settings.issuer.as_str().trim_end_matches('/');
        let request = self.http.get(format!("{issuer}/.well-known/openid-configuration"));
        let document = fetch(request).await.context("discovery")?;
        let named = document["issuer"].as_str().unwrap_or_default();
        ensure!(named.trim_end_matches('/') == issuer, "discovery names another issuer, {named:.200}");
        Ok(document)
    }

    async fn exchange(&self, document: &Value, flow: &Flow<'_>, code: &str) -> Result<Value> {
        let Oidc { client_id, client_secret, .. } = &self.settings;
        let request = self.http.post(endpoint(document, "token_endpoint")?);
        let methods = document["token_endpoint_auth_methods_supported"].as_array();
        match client_secret.as_ref().map(ExposeSecret::expose_secret) {
            Some(secret) if methods.is_none_or(|methods| methods.contains(&"client_secret_basic".into())) => {
                let [id, secret] = [client_id, secret]
                    .map(|text| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>());
                flow.exchange(request.basic_auth(id, Some(secret)), code, &[]).await
            }
            Some(secret) => flow.exchange(request, code, &[("client_id", client_id), ("client_secret", secret)]).await,
            None => flow.exchange(request, code, &[("client_id", client_id)]).await,
        }
    }
}

/// An address and whether it is verified, if the claims say both. `xms_edov` is Entra's word for it.
fn stated_email(claims: &Value) -> Option<(&str, bool)> {
    let verdict = [&claims["email_verified"], &claims["xms_edov"]].into_iter().find(|it| !it.is_null())?;
    let is_yes = verdict == true
        || verdict == 1
        || verdict.as_str().is_some_and(|it| it == "1" || it.eq_ignore_ascii_case("true"));
    Some((claims["email"].as_str()?, is_yes))
}

/// The operator chose the issuer, and real ones keep their endpoints on other hosts. So only TLS is asked for.
fn endpoint(document: &Value, name: &str) -> Result<Url> {
    let url = document[name].as_str().and_then(|url| Url::parse(url).ok()).filter(urls::is_private_channel);
    url.with_context(|| format!("discovery has no HTTPS {name}"))
}
