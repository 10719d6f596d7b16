//! Endpoints that are sent audit events: a project's, or with no project the whole relay's.

mod address;
mod courier;
pub mod github;
mod sender;

use schemars::JsonSchema;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use serde_json::json;
use url::Url;

use super::{Authority, audit, checked_list, conflict, keys, not_found};
use crate::clock::Millis;
use crate::config::{Settings, urls};
use crate::error::{ApiError, Result};
use crate::store::{Change, Delivery, Event, Progress, Store, Webhook};
use crate::vault::{self, Keyring, ProjectId, SigningSecret, exposed};
use address::Reach;
pub use courier::Courier;

const MAX_WEBHOOKS: usize = 10;
const MAX_QUEUED: usize = 10;
const MAX_URL_BYTES: usize = 2000;
const TEST: &str = "webhook.test";

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewWebhook {
    pub url: String,
    /// Actions of the audit log, or their first words. By default, all.
    #[serde(default)]
    pub events: Vec<String>,
}

#[derive(JsonSchema, Serialize)]
pub struct WithSecret {
    #[serde(flatten)]
    pub webhook: Webhook,
    /// It is shown this once.
    #[serde(serialize_with = "exposed")]
    #[schemars(with = "String")]
    pub secret: SecretString,
}

/// A webhook's id, and whose it must be.
#[derive(Clone, Copy)]
pub struct Named<'a> {
    pub project: Option<&'a ProjectId>,
    pub id: &'a str,
}

pub async fn create(
    store: &Store,
    settings: &Settings,
    keyring: &Keyring,
    by: &Authority,
    project: Option<&ProjectId>,
    new: NewWebhook,
) -> Result<WithSecret> {
    let url = checked_url(&new.url, project.and(Reach::of(settings)).as_ref())?;
    let events = checked_list("events", "an action", &new.events, |event| Some(event.to_ascii_lowercase()))?;
    events.iter().try_for_each(|event| audit::check_action("events", event))?;
    let (mut change, _) = by.begin(store).await?;
    if let Some(project) = project {
        change.project(project).await?.ok_or_else(|| not_found("project"))?;
    }
    if change.webhooks(project).await?.len() >= MAX_WEBHOOKS {
        return Err(conflict(format!("there can be {MAX_WEBHOOKS} webhooks; delete one first")));
    }
    let secret = SigningSecret::generate();
    let webhook = Webhook {
        id: format!("wh_{}", vault::new_id(by.actor.now).to_lowercase()),
        project_id: project.cloned(),
        url: url.to_string(),
        events,
        sealed_secrets: keyring.seal_signing_secrets(std::slice::from_ref(&secret)),
        created_by: by.creator(),
        created_at: by.actor.now,
        progress: Progress::default(),
        disabled_at: None,
    };
    // The rest of a URL is often a credential.
    let details = json!({"origin": url.origin().ascii_serialization(), "events": webhook.events});
    change.audit(&by.actor, event("webhook.create", &webhook).with(details));
    change.add_webhook(&webhook);
    change.commit().await?;
    Ok(WithSecret { webhook, secret: secret.text })
}

/// For `overlap`, each delivery is signed with the old secret too.
pub async fn rotate(
    store: &Store,
    keyring: &Keyring,
    by: &Authority,
    named: Named<'_>,
    overlap: Millis,
) -> Result<WithSecret> {
    keys::check_overlap(overlap)?;
    let (mut change, webhook) = begin(store, by, named).await?;
    let old = keyring.open_signing_secrets(&webhook.sealed_secrets).and_then(|(all, _)| all.into_iter().next());
    let mut secrets = vec![SigningSecret::generate()];
    secrets.extend(old.filter(|_| overlap > 0).map(|old| SigningSecret { until: by.actor.now + overlap, ..old }));
    change.set_webhook_secrets(&webhook, &keyring.seal_signing_secrets(&secrets));
    let details = json!({"oldExpiresAt": by.actor.now + overlap});
    change.commit_as(&by.actor, event("webhook.rotate", &webhook).with(details)).await?;
    Ok(WithSecret { webhook, secret: secrets.swap_remove(0).text })
}

/// It goes on at once, from the event that it stopped at.
pub async fn enable(store: &Store, by: &Authority, named: Named<'_>) -> Result<Webhook> {
    let (mut change, webhook) = begin(store, by, named).await?;
    change.switch_webhook(&webhook, None);
    change.commit_as(&by.actor, event("webhook.enable", &webhook)).await?;
    Ok(Webhook { progress: Progress::default(), disabled_at: None, ..webhook })
}

pub async fn delete(store: &Store, by: &Authority, named: Named<'_>) -> Result<()> {
    let (mut change, webhook) = begin(store, by, named).await?;
    change.delete_webhook(&webhook);
    Ok(change.commit_as(&by.actor, event("webhook.delete", &webhook)).await?)
}

pub async fn deliveries(store: &Store, named: Named<'_>) -> Result<Vec<Delivery>> {
    Ok(store.deliveries(&named.among(store.webhooks(named.project).await?)?).await?)
}

/// Queues one more attempt at an earlier delivery, or with `None` a test.
pub async fn send(store: &Store, by: &Authority, named: Named<'_>, again: Option<&str>) -> Result<Delivery> {
    let (mut change, webhook) = begin(store, by, named).await?;
    let earlier = change.deliveries(&webhook).await?;
    let delivery = match again {
        None => queued(0, TEST, &vault::unique(), by.actor.now),
        Some(id) => {
            let old = earlier.iter().find(|delivery| delivery.id == id).ok_or_else(|| not_found("delivery"))?;
            Delivery { message_id: old.message_id.clone(), ..queued(old.event_id, &old.event_type, "", by.actor.now) }
        }
    };
    if earlier.iter().filter(|delivery| delivery.is_queued()).count() >= MAX_QUEUED {
        return Err(conflict(format!("{MAX_QUEUED} deliveries are queued already; wait for them")));
    }
    change.save_delivery(&webhook, &delivery);
    change
        .commit_as(&by.actor, event("webhook.send", &webhook).with(json!({"messageId": delivery.message_id})))
        .await?;
    Ok(delivery)
}

/// Moves the secrets to the current identity secret, so that a previous one can be dropped.
pub async fn reseal(store: &Store, keyring: &Keyring) -> Result<()> {
    for webhook in store.all_webhooks().await? {
        if let Some((secrets, false)) = keyring.open_signing_secrets(&webhook.sealed_secrets) {
            store.reseal_webhook(&webhook, &keyring.seal_signing_secrets(&secrets)).await?;
        }
    }
    Ok(())
}

impl Named<'_> {
    fn among(self, all: Vec<Webhook>) -> Result<Webhook> {
        all.into_iter().find(|webhook| webhook.id == self.id).ok_or_else(|| not_found("webhook"))
    }
}

async fn begin(store: &Store, by: &Authority, named: Named<'_>) -> Result<(Change, Webhook)> {
    let (mut change, _) = by.begin(store).await?;
    let webhook = named.among(change.webhooks(named.project).await?)?;
    Ok((change, webhook))
}

fn checked_url(text: &str, reach: Option<&Reach>) -> Result<Url> {
    let invalid = |problem| ApiError::invalid("url", problem);
    let url =
        Url::parse(text.trim()).ok().filter(|url| urls::is_private_channel(url) && url.as_str().len() <= MAX_URL_BYTES);
    let url =
        url.ok_or_else(|| invalid("must be an https:// URL, or an http:// one on loopback, with no user name"))?;
    if reach.is_some_and(|reach| !reach.may_register(&url)) {
        return Err(invalid(address::NOT_ALLOWED).into());
    }
    Ok(url)
}

fn queued(event_id: i64, event_type: &str, message: &str, now: Millis) -> Delivery {
    Delivery {
        id: format!("dlv_{}", vault::new_id(now).to_lowercase()),
        event_id,
        event_type: event_type.into(),
        message_id: format!("msg_{message}"),
        outcome: "queued".into(),
        status: None,
        error: None,
        time: now,
    }
}

fn event<'a>(action: &'static str, webhook: &'a Webhook) -> Event<'a> {
    Event::new(webhook.project_id.as_ref(), action, &webhook.id)
}
