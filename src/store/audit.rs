//! `audit_events`: who did what. Each event's hash covers the one before it, and triggers refuse changes.

use std::net::IpAddr;
use std::sync::Arc;

use http::HeaderValue;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::sql::{Row, params};
use super::{BATCH, Change, Result, Store, StoreError};
use crate::clock::Millis;
use crate::vault::{ProjectId, hex};

/// The log target of audit events, which no log level switches off.
pub const AUDIT_LOG: &str = concat!(env!("CARGO_CRATE_NAME"), "::audit");

/// Every action that an event can have.
#[rustfmt::skip]
pub const ACTIONS: &[&str] = &[
    "access.deny", "approval.approve", "approval.override", "approval.reject", "approval.request", "audit.archive",
    "block.create", "block.remove", "invitation.accept", "invitation.create", "invitation.mail", "invitation.withdraw",
    "key.create", "key.pause", "key.refuse", "key.resume", "key.revoke", "key.rotate", "member.remove", "member.update",
    "operator.change_password", "operator.disable", "operator.enable", "operator.link_sso", "operator.login",
    "operator.logout", "operator.remove", "operator.reset", "operator.token_reuse", "operator.update", "project.create",
    "project.delete", "project.purge", "project.restore", "project.update", "providers.reload", "secrets.change",
    "secrets.reload", "session.grant_lost", "session.revoke", "session.revoke_all", "session.revoke_user",
    "session.sign_in", "webhook.create", "webhook.delete", "webhook.disable", "webhook.enable", "webhook.rotate",
    "webhook.send",
];

/// The request that something was done in. Empty outside a request.
#[derive(Clone, Debug, Default)]
pub struct Provenance {
    pub ip: Option<IpAddr>,
    pub request_id: Option<HeaderValue>,
    /// The SHA-256, in hex, of the client certificate whose key the caller has proved to hold.
    pub certificate: Option<Arc<str>>,
}

/// Who acts, from where, and when.
#[derive(Clone, Debug)]
pub struct Actor {
    pub kind: ActorKind,
    pub id: String,
    /// For people to read.
    pub name: String,
    /// The operator's login or the user's record, if they acted in one.
    pub session_id: Option<String>,
    pub from: Provenance,
    pub now: Millis,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ActorKind {
    User,
    Operator,
    ApiKey,
    Cli,
    System,
    Anonymous,
}

/// What is about to be recorded. It must hold no secret, prompt, account id or user's provider.
pub struct Event<'a> {
    pub project: Option<&'a ProjectId>,
    pub action: &'static str,
    pub target: &'a str,
    pub outcome: &'static str,
    pub details: Value,
}

/// An event as it is stored.
#[derive(Debug, Deserialize, JsonSchema, Serialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Entry {
    pub id: i64,
    pub time: Millis,
    pub project_id: Option<String>,
    pub actor_type: String,
    pub actor_id: String,
    pub action: String,
    pub target: String,
    pub outcome: String,
    pub ip: Option<String>,
    pub request_id: Option<String>,
    pub details: Box<RawValue>,
    pub prev_hash: String,
    pub hash: String,
}

pub struct Chain {
    pub last_id: i64,
    pub last_hash: String,
    pub archived_through: i64,
}

/// Which events to read. `action` is a whole action, or its start up to a dot.
#[derive(Default)]
pub struct AuditFilter {
    pub action: Option<String>,
    pub actor: Option<String>,
    pub outcome: Option<String>,
    pub since: Option<Millis>,
    pub until: Option<Millis>,
}

/// Whose events to read. All of them is a choice that has to be spelled out.
#[derive(Clone, Copy)]
pub enum AuditScope<'a> {
    Project(&'a ProjectId),
    WholeRelay,
}

/// Where a page of events starts, and which way it goes.
#[derive(Clone, Copy)]
pub enum Cursor {
    After(i64),
    Before(i64),
}

pub(super) const CHAIN: &str = "SELECT last_id, last_hash, archived_through FROM audit_chain";

macro_rules! select_entries {
    ($($rest:literal),*) => {
        concat!(
            "SELECT id, time, project_id, actor_type, actor_id, action, target, outcome, ip, request_id, details,
               prev_hash, hash FROM audit_events WHERE ",
            $($rest),*
        )
    };
}
pub(super) use select_entries;

/// What was archived counts as gone, though deleting it takes a while. The `+ 0` keeps that from choosing the index.
macro_rules! select_events {
    ($rest:literal) => {
        select_entries!(
            "(?4 IS NULL OR action = ?4 OR SUBSTR(action, 1, LENGTH(?4) + 1) = ?4 || '.')
               AND (?5 IS NULL OR actor_id = ?5) AND (?6 IS NULL OR outcome = ?6)
               AND (?7 IS NULL OR time >= ?7) AND (?8 IS NULL OR time < ?8)
               AND id + 0 > (SELECT archived_through FROM audit_chain) AND ",
            $rest,
            " LIMIT ?3"
        )
    };
}

impl ActorKind {
    fn name(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Operator => "operator",
            Self::ApiKey => "api_key",
            Self::Cli => "cli",
            Self::System => "system",
            Self::Anonymous => "anonymous",
        }
    }
}

impl Actor {
    pub fn new(kind: ActorKind, id: &str, from: &Provenance, now: Millis) -> Self {
        Self { kind, id: id.into(), name: id.into(), session_id: None, from: from.clone(), now }
    }

    pub fn in_session(self, id: &str) -> Self {
        Self { session_id: Some(id.into()), ..self }
    }

    /// The relay itself.
    pub fn system(now: Millis) -> Self {
        Self::new(ActorKind::System, "relay", &Provenance::default(), now)
    }
}

impl<'a> Event<'a> {
    pub fn new(project: impl Into<Option<&'a ProjectId>>, action: &'static str, target: &'a str) -> Self {
        debug_assert!(ACTIONS.contains(&action), "no filter could find {action}");
        Self { project: project.into(), action, target, outcome: "success", details: json!({}) }
    }

    pub fn with(self, details: Value) -> Self {
        Self { details, ..self }
    }

    pub fn failed(self) -> Self {
        Self { outcome: "failure", ..self }
    }

    pub fn denied(self) -> Self {
        Self { outcome: "denied", ..self }
    }
}

impl Entry {
    /// SHA-256, in hex, of a JSON list of every other member, with `details` as a string.
    pub fn digest(&self) -> String {
        let Self {
            id,
            time,
            project_id,
            actor_type,
            actor_id,
            action,
            target,
            outcome,
            ip,
            request_id,
            details,
            prev_hash,
            ..
        } = self;
        let members = json!([
            id,
            time,
            project_id,
            actor_type,
            actor_id,
            action,
            target,
            outcome,
            ip,
            request_id,
            details.get(),
            prev_hash
        ]);
        hex(&Sha256::digest(members.to_string()))
    }

    pub(super) fn is_from_cli(&self) -> bool {
        self.actor_type == ActorKind::Cli.name()
    }

    pub(super) fn log(&self) {
        tracing::info!(
            target: AUDIT_LOG,
            event = self.id,
            time = self.time,
            project = self.project_id,
            actor_type = self.actor_type,
            actor = self.actor_id,
            action = self.action,
            target = self.target,
            outcome = self.outcome,
            ip = self.ip,
            request_id = self.request_id,
            details = self.details.get(),
            hash = self.hash,
            "audit"
        );
    }
}

impl Change {
    pub fn audit(&mut self, actor: &Actor, mut event: Event<'_>) {
        // Among the details, since the members that a hash covers are a released format.
        if let Some((details, id)) = event.details.as_object_mut().zip(actor.session_id.as_deref()) {
            details.insert("actorSessionId".into(), id.into());
        }
        let mut entry = Entry {
            id: self.chain.last_id + 1,
            time: actor.now,
            project_id: event.project.map(ToString::to_string),
            actor_type: actor.kind.name().into(),
            actor_id: actor.id.clone(),
            action: event.action.into(),
            target: event.target.into(),
            outcome: event.outcome.into(),
            ip: actor.from.ip.map(|ip| ip.to_string()),
            request_id: actor.from.request_id.as_ref().and_then(|id| id.to_str().ok()).map(Into::into),
            details: serde_json::value::to_raw_value(&event.details).expect("a Value serializes"),
            prev_hash: self.chain.last_hash.clone(),
            hash: String::new(),
        };
        entry.hash = entry.digest();
        let sql = "INSERT INTO audit_events (id, time, project_id, actor_type, actor_id, action, target, outcome, ip,
                     request_id, details, prev_hash, hash)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13)";
        let mut values = params![entry.id, entry.time, entry.project_id.as_deref(), &entry.actor_type, &entry.actor_id];
        values.extend(params![
            event.action,
            event.target,
            event.outcome,
            entry.ip.as_deref(),
            entry.request_id.as_deref()
        ]);
        values.extend(params![entry.details.get(), &entry.prev_hash, &entry.hash]);
        self.writer.queue(sql, values.in_all_projects());
        self.chain.last_id = entry.id;
        self.chain.last_hash = entry.hash.clone();
        self.events.push(entry);
    }

    /// Records the event, and commits.
    pub async fn commit_as(mut self, actor: &Actor, event: Event<'_>) -> Result<()> {
        self.audit(actor, event);
        self.commit().await
    }

    /// Marks the events after `from`, up to `through`, as archived. `false` if another archive came first.
    pub async fn archive_events(&mut self, from: i64, through: i64) -> Result<bool> {
        let sql = "UPDATE audit_chain SET archived_through = ?2 WHERE archived_through = ?1";
        Ok(self.writer.execute(sql, params![from, through]).await? > 0)
    }
}

impl Store {
    /// For an event that goes with no other change.
    pub async fn audit(&self, actor: &Actor, event: Event<'_>) -> Result<()> {
        self.change().await?.commit_as(actor, event).await
    }

    pub async fn audit_chain(&self) -> Result<Chain> {
        one_chain(self.db.query(CHAIN, params![], chain).await?)
    }

    pub async fn audit_events(
        &self,
        scope: AuditScope<'_>,
        filter: &AuditFilter,
        from: Cursor,
        limit: i64,
    ) -> Result<Vec<Entry>> {
        let sql = match (scope, from) {
            (AuditScope::Project(_), Cursor::After(_)) => select_events!("project_id = ?1 AND id > ?2 ORDER BY id"),
            (AuditScope::Project(_), Cursor::Before(_)) => {
                select_events!("project_id = ?1 AND id < ?2 ORDER BY id DESC")
            }
            (AuditScope::WholeRelay, Cursor::After(_)) => select_events!("id > ?2 ORDER BY id"),
            (AuditScope::WholeRelay, Cursor::Before(_)) => select_events!("id < ?2 ORDER BY id DESC"),
        };
        let (Cursor::After(id) | Cursor::Before(id)) = from;
        let AuditFilter { action, actor, outcome, since, until } = filter;
        let mut values = match scope {
            AuditScope::Project(project) => params![project],
            AuditScope::WholeRelay => params![""].in_all_projects(),
        };
        values.extend(params![id, limit, action.as_deref(), actor.as_deref(), outcome.as_deref(), *since, *until]);
        self.db.scan(sql, values, entry).await
    }

    /// One batch, and how many that was. An event stays while a webhook that is switched on has yet to pass it.
    pub async fn delete_archived_events(&self) -> Result<usize> {
        let sql = "DELETE FROM audit_events WHERE id IN (SELECT id FROM audit_events e
                     WHERE id <= (SELECT archived_through FROM audit_chain) AND NOT EXISTS (
                       SELECT 1 FROM webhooks w WHERE disabled_at IS NULL AND last_event_id < e.id
                         AND (w.project_id IS NULL OR w.project_id = e.project_id))
                     ORDER BY id LIMIT ?1)";
        self.db.execute(sql, params![4 * BATCH].in_all_projects()).await
    }
}

pub(super) fn chain(row: &Row) -> Result<Chain> {
    Ok(Chain { last_id: row.get(0)?, last_hash: row.get(1)?, archived_through: row.get(2)? })
}

pub(super) fn one_chain(mut rows: Vec<Chain>) -> Result<Chain> {
    rows.pop().ok_or_else(|| StoreError::new("the table audit_chain has lost its row"))
}

pub(super) fn entry(row: &Row) -> Result<Entry> {
    let details: String = row.get(10)?;
    Ok(Entry {
        id: row.get(0)?,
        time: row.get(1)?,
        project_id: row.get(2)?,
        actor_type: row.get(3)?,
        actor_id: row.get(4)?,
        action: row.get(5)?,
        target: row.get(6)?,
        outcome: row.get(7)?,
        ip: row.get(8)?,
        request_id: row.get(9)?,
        // Details that are no longer JSON were tampered with, which their hash will show.
        details: RawValue::from_string(details).unwrap_or_else(|_| RawValue::NULL.to_owned()),
        prev_hash: row.get(11)?,
        hash: row.get(12)?,
    })
}
