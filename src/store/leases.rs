//! The right to refresh one record, shared between processes. A holder that stops renewing it loses it.

use super::sql::params;
use super::{Result, Store};
use crate::clock::Millis;
use crate::vault::{ProjectId, Sealed};

/// How a record's refresh stands.
pub struct Lease {
    /// Not empty while it is held, and after its holder has died.
    pub holder: String,
    pub until: Millis,
    pub refresh_after: Millis,
    pub failures: i64,
    pub forbidden: bool,
}

/// One try at refreshing a record from the blob that it was seen to hold.
pub struct Attempt<'a> {
    pub project: &'a ProjectId,
    pub record_id: &'a str,
    pub from: &'a Sealed,
    pub holder: &'a str,
}

impl Store {
    pub async fn lease(&self, project: &ProjectId, id: &str) -> Result<Option<Lease>> {
        let sql =
            "SELECT lease_holder, lease_until, refresh_after, refresh_failures, refresh_forbidden FROM auth_records
                   WHERE id = ?1 AND project_id = ?2";
        let rows = self.db.query(sql, params![id, project], |row| {
            Ok(Lease {
                holder: row.get(0)?,
                until: row.get(1)?,
                refresh_after: row.get(2)?,
                failures: row.get(3)?,
                forbidden: row.flag(4)?,
            })
        });
        Ok(rows.await?.pop())
    }

    /// Gives the lease to `holder` until the given time, unless it or the record has changed since `seen`.
    pub async fn pass_lease(&self, attempt: &Attempt<'_>, seen: &Lease, holder: &str, until: Millis) -> Result<bool> {
        let sql = "UPDATE auth_records SET lease_holder = ?7, lease_until = ?8
                   WHERE id = ?1 AND project_id = ?2 AND iv = ?3
                     AND (lease_holder = ?4 AND lease_until = ?5 AND refresh_after = ?6
                          OR lease_holder = ?7 AND lease_until = ?8)";
        let mut values = params![attempt.record_id, attempt.project, &attempt.from.iv];
        values.extend(params![&seen.holder, seen.until, seen.refresh_after, holder, until]);
        Ok(self.db.execute(sql, values).await? > 0)
    }

    pub async fn renew_lease(&self, attempt: &Attempt<'_>, until: Millis) -> Result<()> {
        let sql = "UPDATE auth_records SET lease_until = ?4 WHERE id = ?1 AND project_id = ?2 AND lease_holder = ?3";
        self.db.execute(sql, params![attempt.record_id, attempt.project, attempt.holder, until]).await.map(drop)
    }

    /// Stores the new blob and ends the lease, whoever holds it by now: these tokens are the only good ones.
    /// It changes nothing if the record was revoked, replaced or refreshed meanwhile.
    pub async fn finish_refresh(&self, attempt: &Attempt<'_>, new: &Sealed, now: Millis) -> Result<bool> {
        let sql = "UPDATE auth_records SET iv = ?4, blob = ?5, updated_at = ?6,
                     lease_holder = '', lease_until = 0, refresh_after = 0, refresh_failures = 0
                   WHERE id = ?1 AND project_id = ?2 AND iv = ?3";
        let values = params![attempt.record_id, attempt.project, &attempt.from.iv, &new.iv, &new.blob, now];
        Ok(self.db.execute(sql, values).await? > 0)
    }

    /// Ends the lease, and holds every process back until `retry_at`.
    pub async fn fail_refresh(&self, attempt: &Attempt<'_>, retry_at: Millis, forbidden: bool) -> Result<()> {
        let sql = "UPDATE auth_records
                   SET lease_holder = '', lease_until = 0, refresh_after = ?4, refresh_forbidden = ?5,
                     refresh_failures = refresh_failures + 1
                   WHERE id = ?1 AND project_id = ?2 AND lease_holder = ?3";
        self.db
            .execute(sql, params![attempt.record_id, attempt.project, attempt.holder, retry_at, forbidden])
            .await
            .map(drop)
    }
}
