//! `invitations`: single-use links, found by a hash of their token.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sql::{Row, Value, params};
use super::{Change, Range, Result, Role, Store};
use crate::clock::Millis;
use crate::vault::ProjectId;

#[derive(Clone, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Invitation {
    pub id: String,
    pub email: String,
    #[serde(flatten)]
    pub offer: Offer,
    #[serde(skip)]
    pub invited_by: String,
    /// Whether its maker runs the relay, and so can say who owns an address.
    #[serde(skip)]
    pub vouched: bool,
    /// Whether its link went to the address, and to nobody else.
    pub mailed: bool,
    pub expires_at: Millis,
}

#[derive(Clone, Deserialize, JsonSchema, PartialEq, Serialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase", tag = "kind")]
pub enum Offer {
    Account,
    Membership { project_id: ProjectId, role: Role },
    Superadmin,
    PasswordReset,
}

macro_rules! select_invitations {
    ($rest:literal) => {
        concat!(
            "SELECT id, email, offer, invited_by, vouched, expires_at, mailed FROM invitations WHERE expires_at > ?2 AND ",
            $rest
        )
    };
}

impl Offer {
    pub fn project(&self) -> Option<&ProjectId> {
        match self {
            Self::Membership { project_id, .. } => Some(project_id),
            _ => None,
        }
    }
}

impl Store {
    pub async fn invitation(&self, token_hash: &str, now: Millis) -> Result<Option<Invitation>> {
        Ok(self
            .db
            .query(select_invitations!("token_hash = ?1"), params![token_hash, now].in_all_projects(), invitation)
            .await?
            .pop())
    }

    pub async fn invitations(&self, project: &ProjectId, range: Range<'_>, now: Millis) -> Result<Vec<Invitation>> {
        let sql = select_invitations!("project_id = ?1 AND id > ?3 ORDER BY id LIMIT ?4");
        self.db.query(sql, params![project, now, range.after, range.limit], invitation).await
    }

    pub async fn invitation_by_id(&self, project: &ProjectId, id: &str, now: Millis) -> Result<Option<Invitation>> {
        let sql = select_invitations!("project_id = ?1 AND id = ?3");
        Ok(self.db.query(sql, params![project, now, id], invitation).await?.pop())
    }
}

impl Change {
    pub async fn invitations_for(&mut self, email: &str, now: Millis) -> Result<Vec<Invitation>> {
        self.writer
            .query(select_invitations!("email = ?1 ORDER BY id"), params![email, now].in_all_projects(), invitation)
            .await
    }

    pub async fn add_invitation(&mut self, invitation: &Invitation, token_hash: &str) -> Result<()> {
        let Invitation { id, email, offer, invited_by, vouched, mailed, expires_at } = invitation;
        let sql = "INSERT INTO invitations (id, token_hash, email, offer, project_id, invited_by, vouched, expires_at, mailed)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)";
        let project = offer.project().map(ProjectId::as_str);
        self.writer
            .execute(
                sql,
                params![id, token_hash, email, Value::json(offer), project, invited_by, *vouched, *expires_at, *mailed]
                    .in_all_projects(),
            )
            .await
            .map(drop)
    }

    /// `false` if it has been used or withdrawn.
    pub async fn delete_invitation(&mut self, invitation: &Invitation) -> Result<bool> {
        Ok(self
            .writer
            .execute("DELETE FROM invitations WHERE id = ?1", params![&invitation.id].in_all_projects())
            .await?
            > 0)
    }
}

fn invitation(row: &Row) -> Result<Invitation> {
    Ok(Invitation {
        id: row.get(0)?,
        email: row.get(1)?,
        offer: row.json(2)?,
        invited_by: row.get(3)?,
        vouched: row.flag(4)?,
        expires_at: row.get(5)?,
        mailed: row.flag(6)?,
    })
}
