//! The provider's access tokens as credentials for the admin API. Nothing is stored for one.

use jsonwebtoken::AlgorithmFamily;

use crate::clock::{Millis, SECOND};
use crate::control::checked_name;
use crate::control::operators::logged_in::Credential;
use crate::control::operators::{LoggedIn, Operators, checked_email};
use crate::error::{ApiError, Denial, Result};
use crate::store::{Actor, ActorKind, Operator, Provenance};

pub async fn authenticate(operators: &Operators, token: &str, from: &Provenance, now: Millis) -> Result<LoggedIn> {
    let issuer = operators.sso.oidc.as_ref().ok_or(Denial::OperatorToken)?;
    let audience = issuer.settings.audience.as_ref().ok_or(Denial::OperatorToken)?;
    let header = jsonwebtoken::decode_header(token).ok().filter(|it| it.alg.family() != AlgorithmFamily::Hmac);
    let signer = issuer.signer(header.ok_or(Denial::OperatorToken)?.kid.as_deref(), now).await;
    let signer =
        signer.ok_or_else(|| ApiError::unavailable("sso_failed", "The provider's keys cannot be fetched.", 10))?;
    let claims = signer.access_token(token, audience, now).map_err(|why| {
        tracing::info!(why = format!("{why:#}"), "a provider's access token was refused");
        Denial::OperatorToken
    })?;

    // Okta's `sub` here is a login name, and `uid` is what its ID tokens call `sub`.
    let is_oktas = claims["uid"].is_string() && claims["cid"].is_string();
    let subject = issuer.subject(&claims[if is_oktas { "uid" } else { "sub" }]);
    let issued_at = claims["iat"].as_f64().map_or(0, |seconds| seconds as Millis).saturating_mul(SECOND);
    let grants = issuer.roles.grants(&claims).unwrap_or_default();
    let mut account = operators.store.operator_by_subject(&subject).await?;
    let address = ["email", "upn", "preferred_username", "sub"]
        .iter()
        .find_map(|name| checked_email(claims[name].as_str()?).ok());
    if let (None, Some(email)) = (&account, address) {
        // An address is enough to be refused by, but not to be taken for an account that another subject has.
        let is_theirs = |it: &Operator| {
            it.verified
                && it.sso_subject.is_none()
                && issuer.verified_email(&[&claims]).is_some_and(|own| own.eq_ignore_ascii_case(&it.email))
        };
        let named = operators.store.operator_by_email(&email).await?;
        account = named.filter(|it| it.disabled || issued_at < it.reset_at || is_theirs(it));
    }
    let has_account = account.is_some();
    // A service has roles and no account.
    let operator = account.or_else(|| {
        let id = format!("sso_{}", &subject[..22]);
        let name = claims["sub"].as_str().and_then(|sub| checked_name(sub).ok()).unwrap_or_else(|| id.clone());
        (!grants.is_empty()).then(|| Operator { id, name, verified: true, ..Operator::default() })
    });
    let operator = operator.ok_or(Denial::OperatorToken)?;
    let mut actor = Actor::new(ActorKind::Operator, &operator.id, from, now);
    actor.session_id = ["sid", "jti", "uti"].iter().find_map(|name| checked_name(claims[name].as_str()?).ok());
    LoggedIn::new(Some(operator), actor, Credential::Provider { grants, issued_at, has_account })
}
