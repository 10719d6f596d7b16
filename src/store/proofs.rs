//! `used_proofs`. They are in the database since that is all that replicas are sure to share.

use super::sql::params;
use super::{Result, Store};
use crate::vault::{self, Proof};

impl Store {
    pub async fn was_used(&self, proof: &Proof) -> Result<bool> {
        Ok(!self.db.query("SELECT 1 FROM used_proofs WHERE id = ?1", params![&proof.id], |_| Ok(())).await?.is_empty())
    }

    /// Of all the requests that bring one proof, one gets `true`.
    pub async fn spend(&self, proof: &Proof) -> Result<bool> {
        // It also matches its own row, since it is sent again if its reply is lost.
        let sql = "INSERT INTO used_proofs (id, turn, expires_at) VALUES (?1, ?2, ?3)
                   ON CONFLICT (id) DO UPDATE SET turn = ?2 WHERE used_proofs.turn = ?2";
        Ok(self.db.execute(sql, params![&proof.id, &vault::unique(), proof.remember_until]).await? > 0)
    }
}
