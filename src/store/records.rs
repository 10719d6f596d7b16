//! `auth_records`: one sealed grant for each signed-in device.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::sql::{Row, params};
use super::{Change, Result, Store};
use crate::clock::Millis;
use crate::vault::{Identity, ProjectId, Sealed, UserId};

/// How many devices one user may have signed in.
const MAX_DEVICES: usize = 20;

macro_rules! select_sessions {
    ($rest:literal) => {
        concat!(
            "SELECT id, device_id, device_label, created_at, last_used_at, expires_at, account_id_hash FROM auth_records
             WHERE project_id = ?1 AND expires_at > ?3 AND ",
            $rest
        )
    };
}
const SESSIONS_OF_USER: &str = select_sessions!("account_id_hash = ?2");
const DELETE: &str = "DELETE FROM auth_records WHERE id = ?1 AND project_id = ?2";

pub struct Record {
    pub sealed: Sealed,
    pub expires_at: Millis,
    pub user: UserId,
    pub jwt_fingerprint: String,
    pub project_revision: i64,
}

pub struct NewRecord {
    pub id: String,
    pub project: ProjectId,
    pub identity: Identity,
    pub jwt_fingerprint: String,
    pub device: Device,
    pub sealed: Sealed,
    pub created_at: Millis,
    pub expires_at: Millis,
}

/// As the client names it. One that names none has the empty id.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Device {
    pub id: String,
    pub label: String,
}

/// What can be told of a record without its key.
pub struct Session {
    pub id: String,
    pub user_id: String,
    pub device: Device,
    pub created_at: Millis,
    pub last_used_at: Millis,
    pub expires_at: Millis,
}

#[derive(Clone, Copy)]
pub enum Whose<'a> {
    Session(&'a str),
    /// By their id, or the one that it replaced.
    User(&'a str),
    Everyone,
}

impl Store {
    pub async fn record(&self, project: &ProjectId, id: &str) -> Result<Option<Record>> {
        let sql = "SELECT iv, blob, expires_at, account_id_hash, jwt_fingerprint, revision
                   FROM auth_records JOIN projects ON projects.id = project_id
                   WHERE auth_records.id = ?1 AND project_id = ?2 AND deleted_at IS NULL";
        let rows = self.db.query(sql, params![id, project], |row| {
            Ok(Record {
                sealed: row.sealed(0)?,
                expires_at: row.get(2)?,
                user: UserId(row.get(3)?),
                jwt_fingerprint: row.get(4)?,
                project_revision: row.get(5)?,
            })
        });
        Ok(rows.await?.pop())
    }

    /// A user's live sessions, under any of the ids that they have had.
    pub async fn sessions_of(&self, project: &ProjectId, identity: &Identity, now: Millis) -> Result<Vec<Session>> {
        let mut sessions = Vec::new();
        for user in identity.all() {
            sessions.extend(self.db.query(SESSIONS_OF_USER, params![project, &user.0, now], session).await?);
        }
        Ok(sessions)
    }

    /// A page of a project's live sessions, or of one user's, from the newest down.
    pub async fn sessions(
        &self,
        project: &ProjectId,
        user: Option<&str>,
        before: Option<&str>,
        limit: i64,
        now: Millis,
    ) -> Result<Vec<Session>> {
        let sql = match user {
            // The `||` keeps the planner from walking the whole project in the order of ids.
            Some(_) => select_sessions!("account_id_hash = ?2 AND id || '' < ?4 ORDER BY id || '' DESC LIMIT ?5"),
            None => select_sessions!("id < ?4 ORDER BY id DESC LIMIT ?5"),
        };
        // No ULID starts above 7.
        self.db.scan(sql, params![project, user, now, before.unwrap_or("8"), limit], session).await
    }

    /// Where a user has a session, by their id or the one that it replaced. No two projects have one id.
    pub async fn project_of_user(&self, user: &str) -> Result<Option<ProjectId>> {
        let sql = "SELECT project_id FROM auth_records
                   WHERE account_id_hash = ?1 OR previous_hash = ?1 AND previous_hash <> '' LIMIT 1";
        Ok(self.db.scan(sql, params![user].in_all_projects(), |row| row.get(0).map(ProjectId::new)).await?.pop())
    }

    /// Each pair is a record id and when it was used.
    pub async fn note_uses(&self, uses: &[(String, Millis)]) -> Result<()> {
        let sql = "UPDATE auth_records SET last_used_at = ?2 WHERE id = ?1 AND last_used_at < ?2";
        for batch in uses.chunks(200) {
            let mut writer = self.db.begin().await?;
            batch.iter().for_each(|(id, time)| writer.queue(sql, params![id, *time].in_all_projects()));
            writer.commit().await?;
        }
        Ok(())
    }
}

impl Change {
    /// Adds records of different users, each in place of its user's one for the same device, or of their least recently
    /// used. Gives the ids of those that each ended.
    pub async fn add_records(
        &mut self,
        records: &[&NewRecord],
        last_use: impl Fn(&Session) -> Millis,
    ) -> Result<Vec<Vec<String>>> {
        let mut users = Vec::new();
        for NewRecord { project, identity, .. } in records {
            users.extend(identity.all().map(|user| params![project, &user.0, Millis::MIN]));
        }
        let mut found = self.writer.query_each(SESSIONS_OF_USER, users, session).await?;
        found.iter_mut().flatten().for_each(|session| session.last_used_at = last_use(session));
        let mut found = found.into_iter();
        let mut others = |record: &NewRecord| found.by_ref().take(record.identity.all().count()).flatten().collect();
        Ok(records.iter().map(|record| self.add_record(record, others(record))).collect())
    }

    fn add_record(&mut self, record: &NewRecord, mut others: Vec<Session>) -> Vec<String> {
        let NewRecord { id, project, identity, jwt_fingerprint, device, sealed, created_at, expires_at } = record;
        let writer = &mut self.writer;
        others.sort_by_key(|other| Reverse(other.last_used_at));
        let (mut ended, others): (Vec<_>, Vec<_>) =
            others.into_iter().partition(|other| other.device.id == device.id || other.expires_at <= *created_at);
        ended.extend(others.into_iter().skip(MAX_DEVICES - 1));
        ended.iter().for_each(|other| writer.queue(DELETE, params![&other.id, project]));
        super::rotation::move_user(writer, project, identity);

        let sql = "INSERT INTO auth_records
                     (id, project_id, account_id_hash, previous_hash, identity_fingerprint, jwt_fingerprint,
                      device_id, device_label, iv, blob, created_at, updated_at, last_used_at, expires_at)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?11, ?11, ?12)";
        let previous = identity.former().next().map_or("", |user| &user.0);
        let mut values = params![id, project, &identity.id.0, previous, &identity.fingerprint, jwt_fingerprint];
        values.extend(params![&device.id, &device.label, &sealed.iv, &sealed.blob, *created_at, *expires_at]);
        writer.queue(sql, values);
        ended.into_iter().map(|other| other.id).collect()
    }

    pub async fn user_of_session(&mut self, project: &ProjectId, id: &str) -> Result<Option<String>> {
        let sql = "SELECT account_id_hash FROM auth_records WHERE id = ?1 AND project_id = ?2";
        Ok(self.writer.query(sql, params![id, project], |row| row.get(0)).await?.pop())
    }

    pub async fn delete_record(&mut self, project: &ProjectId, id: &str) -> Result<bool> {
        Ok(self.writer.execute(DELETE, params![id, project]).await? > 0)
    }

    /// Deletes a record unless it has been sealed anew since it held `sealed`.
    pub async fn delete_unchanged_record(&mut self, project: &ProjectId, id: &str, sealed: &Sealed) -> Result<bool> {
        let sql = "DELETE FROM auth_records WHERE id = ?1 AND project_id = ?2 AND iv = ?3";
        Ok(self.writer.execute(sql, params![id, project, &sealed.iv]).await? > 0)
    }

    pub async fn delete_sessions(&mut self, project: &ProjectId, whose: Whose<'_>) -> Result<usize> {
        let by_user = "DELETE FROM auth_records WHERE id IN (
                         SELECT id FROM auth_records WHERE project_id = ?1 AND account_id_hash = ?2 UNION
                         SELECT id FROM auth_records WHERE project_id = ?1 AND previous_hash = ?2 AND previous_hash <> '')";
        match whose {
            Whose::Session(id) => self.writer.execute(DELETE, params![id, project]).await,
            Whose::User(id) => self.writer.execute(by_user, params![project, id]).await,
            Whose::Everyone => {
                self.writer.execute("DELETE FROM auth_records WHERE project_id = ?1", params![project]).await
            }
        }
    }
}

fn session(row: &Row) -> Result<Session> {
    let device = Device { id: row.get(1)?, label: row.get(2)? };
    Ok(Session {
        id: row.get(0)?,
        device,
        created_at: row.get(3)?,
        last_used_at: row.get(4)?,
        expires_at: row.get(5)?,
        user_id: row.get(6)?,
    })
}
