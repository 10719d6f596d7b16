//! `sign_ins`: device-code sign-ins under way, found by a hash of their session id.

use super::sql::{Params, Row, params};
use super::{Change, Result, Store};
use crate::clock::Millis;
use crate::vault::Sealed;

#[derive(Clone)]
pub struct SignInRow {
    pub sealed: Sealed,
    /// The provider is not asked before this time.
    pub next_poll_at: Millis,
    /// The row is as good as gone from this time.
    pub expires_at: Millis,
}

/// Who began a sign-in, from the widest group to the narrowest.
#[derive(Clone, Eq, Hash, PartialEq)]
pub struct Starter {
    pub project: String,
    pub network: String,
    pub address: String,
}

/// A sign-in's next state, to be stored unless it no longer holds `old`.
#[derive(Clone)]
pub struct Advance {
    pub id_hash: String,
    pub old: Sealed,
    pub new: SignInRow,
    pub completes: bool,
}

/// Which sign-ins are to make way. `None` is any.
pub struct Eviction<'a> {
    pub project: Option<&'a str>,
    pub network: Option<&'a str>,
    pub address: Option<&'a str>,
    /// Only those that were due for a poll before this.
    pub due_before: Millis,
    pub limit: i64,
}

macro_rules! advance_if {
    ($condition:literal) => {
        concat!(
            "UPDATE sign_ins SET iv = ?3, blob = ?4, next_poll_at = ?5, expires_at = ?6, is_complete = ?7
             WHERE id_hash = ?1 AND ",
            $condition
        )
    };
}

impl Store {
    pub async fn add_sign_in(&self, id_hash: &str, row: &SignInRow, by: &Starter) -> Result<()> {
        let sql = "INSERT INTO sign_ins (id_hash, iv, blob, next_poll_at, expires_at, project_id, network, address)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT DO NOTHING";
        let mut values = params![id_hash, &row.sealed.iv, &row.sealed.blob, row.next_poll_at, row.expires_at];
        values.extend(params![&by.project, &by.network, &by.address]);
        self.db.execute(sql, values.in_all_projects()).await.map(drop)
    }

    pub async fn sign_in(&self, id_hash: &str, now: Millis) -> Result<Option<SignInRow>> {
        let sql = "SELECT iv, blob, next_poll_at, expires_at FROM sign_ins
                   WHERE id_hash = ?1 AND expires_at > ?2";
        let rows = self.db.query(sql, params![id_hash, now].in_all_projects(), |row| {
            Ok(SignInRow { sealed: row.sealed(0)?, next_poll_at: row.get(2)?, expires_at: row.get(3)? })
        });
        Ok(rows.await?.pop())
    }

    /// Takes the turn to ask the provider, until the given time. Of all who saw `seen`, one gets it.
    pub async fn claim_sign_in(&self, id_hash: &str, seen: &SignInRow, until: Millis) -> Result<bool> {
        let sql = "UPDATE sign_ins SET next_poll_at = ?4, turn = ?5
                   WHERE id_hash = ?1 AND iv = ?2 AND (next_poll_at = ?3 OR turn = ?5)";
        let values = params![id_hash, &seen.sealed.iv, seen.next_poll_at, until, &crate::vault::unique()];
        Ok(self.db.execute(sql, values.in_all_projects()).await? > 0)
    }

    /// For a step that goes with no other change, and so waits for none.
    pub async fn advance_sign_in(&self, step: &Advance) -> Result<bool> {
        // It also matches its own result, since it is sent again if its reply is lost.
        Ok(self.db.execute(advance_if!("iv IN (?2, ?3)"), step.params()).await? > 0)
    }

    /// How many that are not complete each starter has.
    pub async fn count_sign_ins(&self) -> Result<Vec<(Starter, i64)>> {
        let sql = "SELECT project_id, network, address, COUNT(*) FROM sign_ins WHERE is_complete = 0
                   GROUP BY network, address, project_id";
        self.db.survey(sql, params![].in_all_projects(), |row| Ok((starter(row)?, row.get(3)?))).await
    }

    /// Deletes those that have gone longest without a poll, and tells whose each was.
    pub async fn evict_sign_ins(&self, which: &Eviction<'_>) -> Result<Vec<Starter>> {
        macro_rules! evict {
            ($by_index:literal) => {
                concat!(
                    "DELETE FROM sign_ins WHERE id_hash IN (SELECT id_hash FROM sign_ins WHERE is_complete = 0 AND ",
                    $by_index,
                    " AND (?1 IS NULL OR project_id = ?1) AND (?3 IS NULL OR address = ?3) AND next_poll_at < ?4
                      ORDER BY next_poll_at LIMIT ?5) RETURNING project_id, network, address"
                )
            };
        }
        let Eviction { project, network, address, due_before, limit } = *which;
        let sql = if network.is_some() { evict!("network = ?2") } else { evict!("?2 IS NULL") };
        let mut writer = self.db.begin().await?;
        let values = params![project, network, address, due_before, limit].in_all_projects();
        let evicted = writer.query(sql, values, starter).await?;
        writer.commit().await.map(|()| evicted)
    }
}

impl Change {
    /// Tells of each step whether it was stored.
    pub async fn advance_sign_ins(&mut self, steps: &[&Advance]) -> Result<Vec<bool>> {
        let each = steps.iter().map(|step| step.params()).collect();
        let updated = self.writer.query_each(advance_if!("iv = ?2 RETURNING 1"), each, |_| Ok(())).await?;
        Ok(updated.iter().map(|rows| !rows.is_empty()).collect())
    }
}

impl Advance {
    fn params(&self) -> Params {
        let SignInRow { sealed, next_poll_at, expires_at } = &self.new;
        params![&self.id_hash, &self.old.iv, &sealed.iv, &sealed.blob, *next_poll_at, *expires_at, self.completes]
            .in_all_projects()
    }
}

fn starter(row: &Row) -> Result<Starter> {
    Ok(Starter { project: row.get(0)?, network: row.get(1)?, address: row.get(2)? })
}
