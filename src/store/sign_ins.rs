//! `sign_ins`: device-code sign-ins under way, found by a hash of their session id.

use super::sql::params;
use super::{Change, Result, Store};
use crate::clock::Millis;
use crate::vault::Sealed;

pub struct SignInRow {
    pub sealed: Sealed,
    /// The provider is not asked before this time.
    pub next_poll_at: Millis,
    /// The row is as good as gone from this time.
    pub expires_at: Millis,
}

impl Store {
    pub async fn add_sign_in(&self, id_hash: &str, row: &SignInRow) -> Result<()> {
        let sql = "INSERT INTO sign_ins (id_hash, iv, blob, next_poll_at, expires_at)
                   VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO NOTHING";
        let values = params![id_hash, &row.sealed.iv, &row.sealed.blob, row.next_poll_at, row.expires_at];
        self.db.execute(sql, values).await.map(drop)
    }

    pub async fn sign_in(&self, id_hash: &str, now: Millis) -> Result<Option<SignInRow>> {
        let sql = "SELECT iv, blob, next_poll_at, expires_at FROM sign_ins
                   WHERE id_hash = ?1 AND expires_at > ?2";
        let rows = self.db.query(sql, params![id_hash, now], |row| {
            Ok(SignInRow { sealed: row.sealed(0)?, next_poll_at: row.get(2)?, expires_at: row.get(3)? })
        });
        Ok(rows.await?.pop())
    }

    /// Takes the turn to ask the provider, until the given time. Of all who saw `seen`, one gets it.
    pub async fn claim_sign_in(&self, id_hash: &str, seen: &SignInRow, until: Millis) -> Result<bool> {
        let sql = "UPDATE sign_ins SET next_poll_at = ?4 WHERE id_hash = ?1 AND iv = ?2 AND next_poll_at = ?3";
        Ok(self.db.execute(sql, params![id_hash, &seen.sealed.iv, seen.next_poll_at, until]).await? > 0)
    }

    pub async fn count_sign_ins(&self) -> Result<i64> {
        Ok(self.db.query("SELECT COUNT(*) FROM sign_ins", params![], |row| row.get(0)).await?.remove(0))
    }
}

impl Change {
    /// Moves a sign-in on, unless it no longer holds `old`.
    pub async fn advance_sign_in(&mut self, id_hash: &str, old: &Sealed, new: &SignInRow) -> Result<bool> {
        let sql = "UPDATE sign_ins SET iv = ?3, blob = ?4, next_poll_at = ?5, expires_at = ?6
                   WHERE id_hash = ?1 AND iv = ?2";
        let values = params![id_hash, &old.iv, &new.sealed.iv, &new.sealed.blob, new.next_poll_at, new.expires_at];
        Ok(self.writer.execute(sql, values).await? > 0)
    }
}
