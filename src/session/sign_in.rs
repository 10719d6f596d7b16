//! Device-code sign-in.
//!
//! All of its state is one row, sealed under a key that follows from the session id. So any process can
//! carry it on, and the database alone tells nothing. The row also holds the time of the next poll, and
//! whoever moves that time has the turn: the provider is asked at its own pace, by one request at a time.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::Sessions;
use super::arrivals::Arrival;
use crate::clock::{MINUTE, Millis, SECOND};
use crate::error::{ApiError, Error, Result};
use crate::provider::{Fault, Provider, Stage, Step};
use crate::store::{Actor, ActorKind, Advance, Device, Event, NewRecord, Provenance, SignInRow, Starter};
use crate::vault::{self, Claims, Grant, Key, ProjectId, exposed};

/// How long a finished sign-in's JWT is held for a repeated poll.
const JWT_HELD: Millis = MINUTE;
/// How long a sign-in that ended otherwise can still say why.
const ENDING_HELD: Millis = 10 * MINUTE;
/// Longer than the provider calls of one turn can take. A process that died loses its turn after this.
const TURN: Millis = 90 * SECOND;
/// What `slow_down` adds (RFC 8628, 3.5), with a margin for clocks that drift.
const SLOW_DOWN: Millis = 5 * SECOND;
const MARGIN: Millis = SECOND / 2;

/// Whoever holds it gets the JWT, so it is a credential.
pub struct SessionId(SecretString);

/// Who is signing in, as far as the client tells.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Applicant {
    #[serde(default)]
    pub project: ProjectId,
    pub device: Device,
    /// The thumbprint of the key that the session is to be bound to.
    #[serde(default)]
    pub bound_to: Option<String>,
}

pub struct Begun {
    pub session_id: SessionId,
    pub user_code: String,
    pub verification_url: String,
    pub expires_in: Millis,
    pub interval: Millis,
}

#[derive(Deserialize, Serialize)]
pub enum Poll {
    Pending,
    Complete(#[serde(serialize_with = "exposed")] SecretString),
    /// Each with a message for the person.
    Expired(String),
    Failed(String),
}

#[derive(Deserialize, Serialize)]
enum State {
    Open(Box<SignIn>),
    Ended(Poll),
}

#[derive(Deserialize, Serialize)]
struct SignIn {
    provider: String,
    /// The GHE.com tenant that it began at.
    host: Option<String>,
    #[serde(default)]
    applicant: Applicant,
    stage: Stage,
    interval: Millis,
    /// The interval that the client was told, which the provider's may have outgrown since.
    pace: Option<Millis>,
    deadline: Millis,
    /// Transient faults in a row.
    faults: u32,
}

/// A sign-in as it was last stored.
pub struct Found {
    id: SessionId,
    row: SignInRow,
    state: State,
}

/// What one turn leads to.
enum Turn {
    Wait(SignIn, Millis),
    Granted(Grant),
    /// By the user, or for their account. It takes a provider account to get this far.
    Refused(String),
    Ended(Poll),
}

impl Sessions {
    pub async fn start_sign_in(&self, provider: &Provider, applicant: Applicant, by: &Starter) -> Result<Begun> {
        let started = provider.start_sign_in().await;
        self.metrics.sign_in(&provider.id, if started.is_ok() { "started" } else { "not_started" });
        let started = started.map_err(|fault| start_error(provider, fault))?;
        let session_id = SessionId(vault::base64url(vault::random::<32>()).into());
        let now = self.clock.now();
        let interval = started.interval;
        let deadline = now + started.expires_in;
        let sign_in = SignIn {
            provider: provider.id.clone(),
            host: provider.account_host().map(Into::into),
            applicant,
            stage: started.stage,
            interval,
            pace: Some(interval),
            deadline,
            faults: 0,
        };
        let row = session_id.row(&State::Open(sign_in.into()), now + interval, deadline + ENDING_HELD);
        self.store.add_sign_in(&session_id.hash(), &row, by).await?;
        let user_code = started.user_code;
        let verification_url = started.verification_url;
        Ok(Begun { session_id, user_code, verification_url, expires_in: started.expires_in, interval })
    }

    /// Signs in with the user's own API key, which is then kept like any token. Gives the JWT.
    pub async fn sign_in_with_key(
        self: &Arc<Self>,
        provider: &Provider,
        key: SecretString,
        applicant: Applicant,
        from: &Provenance,
    ) -> Result<SecretString> {
        let name = &provider.display_name;
        let refused = |message| ApiError::bad_request("invalid_api_key", message).into();
        let grant = provider.grant_for_key(key).await;
        self.metrics.sign_in(&provider.id, if grant.is_ok() { "complete" } else { "error" });
        let grant = grant.map_err(|fault| match fault {
            Fault::GrantRefused => {
                refused(format!("{name}: the key was not accepted. Check that it was copied whole."))
            }
            Fault::Refused(refusal) => refused(format!("{name}: {}", refusal.message)),
            fault @ Fault::Transient { .. } => start_error(provider, fault),
        })?;
        let (record, jwt) = self.new_record(grant, applicant, self.clock.now()).await.ok_or_else(blocked)?;
        let sessions = self.clone();
        let arrival = Arrival { record, from: from.clone(), step: None }.into();
        match self.uncancelled(async move { Ok(sessions.store_arrival(arrival).await?) }).await? {
            true => Ok(jwt),
            false => Err(Error::internal(&"the session was not stored")),
        }
    }

    pub async fn find_sign_in(&self, id: SessionId) -> Result<Option<Found>> {
        let Some(row) = self.store.sign_in(&id.hash(), self.clock.now()).await? else { return Ok(None) };
        Ok(id.key().open(&row.sealed).map(|state| Found { id, row, state }))
    }

    pub async fn poll_sign_in(self: &Arc<Self>, Found { id, row, state }: Found, from: Provenance) -> Result<Poll> {
        let sign_in = match state {
            State::Ended(ending) => return Ok(ending),
            State::Open(sign_in) => *sign_in,
        };
        if self.clock.now() < row.next_poll_at {
            return Ok(Poll::Pending);
        }
        // A poll can spend the device code, so a caller who hangs up must not cut it short.
        let sessions = self.clone();
        self.uncancelled(async move { sessions.take_turn(&id, &row, sign_in, &from).await }).await
    }

    async fn take_turn(&self, id: &SessionId, row: &SignInRow, sign_in: SignIn, from: &Provenance) -> Result<Poll> {
        let hash = id.hash();
        if !self.store.claim_sign_in(&hash, row, self.clock.now() + TURN).await? {
            return Ok(Poll::Pending);
        }
        let applicant = sign_in.applicant.clone();
        let provider = sign_in.provider.clone();
        let turn = match self.store.project_without_origins(&applicant.project).await {
            Ok(project)
                if project.as_ref().is_none_or(|project| project.suspended || !project.allows_provider(&provider)) =>
            {
                Turn::Ended(Poll::Failed("This app no longer takes this sign-in.".into()))
            }
            _ => self.ask_provider(sign_in).await,
        };
        let project = applicant.project.clone();
        let mut is_refused = matches!(turn, Turn::Refused(_));
        let now = self.clock.now();
        let (state, next_poll_at, expires_at, record) = match turn {
            Turn::Wait(sign_in, wait) => {
                let deadline = sign_in.deadline;
                (State::Open(sign_in.into()), deadline.min(now.saturating_add(wait)), deadline + ENDING_HELD, None)
            }
            Turn::Ended(ending) => (State::Ended(ending), now, now + ENDING_HELD, None),
            Turn::Refused(message) => (State::Ended(Poll::Failed(message)), now, now + ENDING_HELD, None),
            Turn::Granted(grant) => match self.new_record(grant, applicant, now).await {
                Some((record, jwt)) => (State::Ended(Poll::Complete(jwt)), now, now + JWT_HELD, Some(record)),
                None => {
                    is_refused = true;
                    (State::Ended(Poll::Failed(blocked().message)), now, now + ENDING_HELD, None)
                }
            },
        };
        let new = id.row(&state, next_poll_at, expires_at);
        let step = Advance { id_hash: hash, old: row.sealed.clone(), new, completes: record.is_some() };
        let arrival = record.map(|record| Arc::new(Arrival { record, from: from.clone(), step: Some(step.clone()) }));
        let store = async || match &arrival {
            Some(arrival) => self.store_arrival(arrival.clone()).await,
            None if is_refused => {
                let mut change = self.store.change().await?;
                if change.advance_sign_ins(&[&step]).await? != [true] {
                    return Ok(false);
                }
                let event = Event::new(&project, "session.sign_in", "").denied();
                change.commit_as(&Actor::new(ActorKind::Anonymous, "", from, now), event).await.map(|()| true)
            }
            None => self.store.advance_sign_in(&step).await,
        };
        let mut tries = 1;
        let stored = loop {
            match store().await {
                Err(_) if tries < 5 => tokio::time::sleep(Duration::from_millis(200 * tries)).await,
                result => break result?,
            }
            tries += 1;
        };
        let (State::Ended(ending), true) = (state, stored) else { return Ok(Poll::Pending) };
        let outcome = match ending {
            Poll::Complete(_) => "complete",
            Poll::Expired(_) => "expired",
            Poll::Pending | Poll::Failed(_) => "error",
        };
        self.metrics.sign_in(&provider, outcome);
        Ok(ending)
    }

    async fn ask_provider(&self, mut sign_in: SignIn) -> Turn {
        let provider = self.providers.get(&sign_in.provider);
        let Some(provider) = provider.as_deref().filter(|it| it.account_host() == sign_in.host.as_deref()) else {
            return Turn::Ended(Poll::Failed("This provider is no longer offered. Choose another.".into()));
        };
        if self.clock.now() >= sign_in.deadline {
            return Turn::Ended(expired(provider, &sign_in));
        }
        loop {
            let step = provider.advance_sign_in(&sign_in.stage).await;
            sign_in.faults = if step.is_ok() { 0 } else { sign_in.faults + 1 };
            let wait = match step {
                Ok(Step::Next(stage)) => {
                    // The user has approved in time. What is left is ours to finish.
                    sign_in.deadline = sign_in.deadline.max(self.clock.now() + 5 * MINUTE);
                    sign_in.stage = stage;
                    continue;
                }
                Ok(Step::Granted(grant)) => return Turn::Granted(grant),
                Ok(Step::Expired) => return Turn::Ended(expired(provider, &sign_in)),
                Ok(Step::Pending) => sign_in.interval,
                Ok(Step::SlowDown(asked)) => {
                    sign_in.interval = asked.unwrap_or(0).max(sign_in.interval + SLOW_DOWN).min(60 * MINUTE);
                    sign_in.interval + MARGIN
                }
                Err(Fault::Transient { why, retry_after }) => {
                    tracing::warn!(provider = provider.id, why, "a sign-in waits out a provider's fault");
                    let doubled = (sign_in.interval << (sign_in.faults - 1).min(3)).min(MINUTE);
                    doubled.max(sign_in.interval).max(Millis::from(retry_after.unwrap_or(0)) * SECOND)
                }
                Err(Fault::Refused(refusal))
                    if matches!(sign_in.stage, Stage::Issued(_))
                        || refusal.code.as_deref() == Some("access_denied") =>
                {
                    return Turn::Refused(refusal.message);
                }
                Err(Fault::Refused(refusal)) => return Turn::Ended(Poll::Failed(refusal.message)),
                Err(Fault::GrantRefused) => {
                    let message = format!("{} withdrew the sign-in. Please start again.", provider.display_name);
                    return Turn::Ended(Poll::Failed(message));
                }
            };
            return Turn::Wait(sign_in, wait);
        }
    }

    /// Seals a grant under a new key, and puts that key in a JWT and nowhere else. `None` for a user who is blocked.
    async fn new_record(
        &self,
        mut grant: Grant,
        applicant: Applicant,
        now: Millis,
    ) -> Option<(NewRecord, SecretString)> {
        // Nothing here may fail, since the provider has spent the device code.
        grant.had_authai_id = grant.had_authai_id && self.store.came_from_authai().await.unwrap_or(true);
        let claims = Claims {
            record_id: vault::new_id(now),
            key: Key::generate(),
            provider: grant.provider.clone(),
            project: applicant.project,
            expires: (now + self.lifetime) / SECOND,
            bound_to: applicant.bound_to,
            limits: None,
        };
        let keyring = self.keyring();
        let (jwt, signed_by) = keyring.sign(&claims, now);
        let record = NewRecord {
            id: claims.record_id.clone(),
            project: claims.project.clone(),
            identity: keyring.identity(&claims.project, &grant),
            jwt_fingerprint: signed_by.into(),
            device: applicant.device,
            sealed: claims.key.seal(&grant),
            created_at: now,
            expires_at: claims.expires * SECOND,
        };
        // If the database fails just here, each request of theirs is refused all the same.
        let is_blocked = self.store.is_blocked(&record.project, &record.identity).await.unwrap_or(false);
        (!is_blocked).then_some((record, jwt))
    }
}

impl Found {
    /// What stands for it, and how often its client was told to poll.
    pub fn pace(&self) -> (String, Millis) {
        let pace = match &self.state {
            State::Open(sign_in) => sign_in.pace,
            State::Ended(_) => None,
        };
        (self.id.hash(), pace.unwrap_or(5 * SECOND))
    }
}

impl SessionId {
    pub fn new(text: &str) -> Self {
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    fn hash(&self) -> String {
        vault::digest("sign-in id", self.expose())
    }

    fn key(&self) -> Key {
        Key::derive("sign-in key", self.expose())
    }

    fn row(&self, state: &State, next_poll_at: Millis, expires_at: Millis) -> SignInRow {
        SignInRow { sealed: self.key().seal(state), next_poll_at, expires_at }
    }
}

/// No 401, since signing in again would not help.
pub fn blocked() -> ApiError {
    ApiError::new(StatusCode::FORBIDDEN, "user_blocked", "This account is blocked from this app.")
}

fn expired(provider: &Provider, sign_in: &SignIn) -> Poll {
    Poll::Expired(match (&sign_in.stage, &provider.hint) {
        (Stage::Waiting { .. }, Some(hint)) => format!("The code expired. Start again for a new one. {hint}"),
        (Stage::Waiting { .. }, None) => "The code expired. Start again for a new one.".into(),
        _ => format!("{} did not finish the sign-in in time. Please start again.", provider.display_name),
    })
}

fn start_error(provider: &Provider, fault: Fault) -> Error {
    let unavailable = format!("{} could not start a sign-in. Try again in a moment.", provider.display_name);
    let why = fault.why();
    let (message, retry_after) = match fault {
        Fault::Transient { retry_after, .. } => (unavailable, retry_after),
        Fault::GrantRefused => (unavailable, None),
        Fault::Refused(refusal) => (refusal.message, None),
    };
    let error = ApiError { retry_after, ..ApiError::bad_gateway("provider_error", message) };
    Error::with_detail(error, format!("{}: {why}", provider.id))
}
