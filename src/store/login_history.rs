//! `failed_logins` and `known_clients`: what is remembered of earlier tries at an account.

use super::sql::params;
use super::{Change, Result, Store};
use crate::clock::Millis;

const MAX_KNOWN_CLIENTS: i64 = 50;

impl Store {
    /// The addresses and browsers that have logged in to the account since a time.
    pub async fn known_clients(&self, email: &str, since: Millis) -> Result<Vec<String>> {
        let sql = "SELECT client FROM known_clients JOIN operators ON id = operator_id
                   WHERE email = ?1 AND last_login_at >= ?2";
        self.db.query(sql, params![email, since], |row| row.get(0)).await
    }
}

impl Change {
    pub fn note_client(&mut self, operator_id: &str, client: &str, now: Millis) {
        let sql = "INSERT INTO known_clients (operator_id, client, last_login_at) VALUES (?1, ?2, ?3)
                   ON CONFLICT (operator_id, client) DO UPDATE SET last_login_at = ?3";
        self.writer.queue(sql, params![operator_id, client, now]);
        let sql = "DELETE FROM known_clients WHERE operator_id = ?1 AND client NOT IN
                     (SELECT client FROM known_clients WHERE operator_id = ?1 ORDER BY last_login_at DESC LIMIT ?2)";
        self.writer.queue(sql, params![operator_id, MAX_KNOWN_CLIENTS]);
    }

    /// Counts a failed login, unless there have been `most` already. The empty id stands for unknown addresses.
    pub async fn count_failed_login(&mut self, operator_id: &str, most: i64) -> Result<bool> {
        let sql = "INSERT INTO failed_logins (operator_id, failures) VALUES (?1, 1)
                   ON CONFLICT (operator_id) DO UPDATE SET failures = failed_logins.failures + 1 WHERE failed_logins.failures < ?2";
        Ok(self.writer.execute(sql, params![operator_id, most]).await? > 0)
    }

    pub async fn forget_failed_logins(&mut self, operator_id: &str) -> Result<()> {
        self.writer
            .execute("DELETE FROM failed_logins WHERE operator_id IN (?1, '')", params![operator_id])
            .await
            .map(drop)
    }
}
