//! `projects` and their origins.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sql::{Row, Value, params};
use super::{Change, Range, Result, Store};
use crate::clock::Millis;
use crate::vault::ProjectId;

#[derive(Clone, Debug, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Project {
    pub id: ProjectId,
    pub name: String,
    pub origins: Vec<String>,
    /// Null allows all. So too for `models`.
    pub providers: Option<Vec<String>>,
    pub models: Option<Vec<String>>,
    /// Requests a minute, or 0 for no limit.
    pub rate_limit: i64,
    pub require_api_key: bool,
    pub require_bound_sessions: bool,
    pub suspended: bool,
    /// Whether its risky actions wait for a second person.
    pub require_approval: bool,
    pub ceiling: Ceiling,
    pub created_at: Millis,
    #[serde(skip)]
    pub revision: i64,
}

/// What a superadmin or the command line has set. The project's own members can only tighten it.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Ceiling {
    pub providers: Option<Vec<String>>,
    pub models: Option<Vec<String>>,
    pub rate_limit: i64,
    pub require_api_key: bool,
    pub require_bound_sessions: bool,
    pub suspended: bool,
}

/// One project's listing of one origin.
pub struct Listing {
    pub origin: String,
    pub project: ProjectId,
    pub by_relay_owner: bool,
}

/// What a project holds, and so what deleting it would end.
#[derive(Clone, Debug, Deserialize, JsonSchema, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Holdings {
    pub sessions: i64,
    pub users: i64,
    pub api_keys: i64,
}

/// One row for each origin, so that a project and its origins are read at one moment.
macro_rules! select_projects {
    ($rest:literal) => {
        concat!(
            "SELECT id, name, providers, models, rate_limit, require_api_key, suspended, created_at, revision, ceiling,
               require_bound, require_approval, origin
             FROM projects LEFT JOIN project_origins ON project_id = id WHERE deleted_at IS NULL ",
            $rest
        )
    };
}
const ONE: &str = select_projects!("AND id = ?1 ORDER BY origin");

macro_rules! select_listings {
    ($rest:literal) => {
        concat!(
            "SELECT origin, project_id, by_relay_owner FROM project_origins
             JOIN projects ON id = project_id WHERE deleted_at IS NULL ",
            $rest
        )
    };
}
const OF_ORIGIN: &str = select_listings!("AND origin = ?1 ORDER BY listed_at, project_id");

impl Project {
    pub fn allows_provider(&self, provider: &str) -> bool {
        self.providers.as_ref().is_none_or(|allowed| allowed.iter().any(|id| id == provider))
    }
}

impl Store {
    pub async fn project(&self, id: &ProjectId) -> Result<Option<Project>> {
        Ok(gather(self.db.query(ONE, params![id], project).await?).pop())
    }

    /// With `origins` left empty, which spares Postgres the planning of a join.
    pub async fn project_without_origins(&self, id: &ProjectId) -> Result<Option<Project>> {
        let sql = "SELECT id, name, providers, models, rate_limit, require_api_key, suspended, created_at, revision,
                     ceiling, require_bound, require_approval, CAST(NULL AS TEXT)
                   FROM projects WHERE id = ?1 AND deleted_at IS NULL";
        Ok(self.db.query(sql, params![id], project).await?.pop())
    }

    pub async fn projects(&self) -> Result<Vec<Project>> {
        Ok(gather(
            self.db
                .scan(select_projects!("ORDER BY created_at, id, origin"), params![].in_all_projects(), project)
                .await?,
        ))
    }

    pub async fn projects_by_id(&self, range: Range<'_>) -> Result<Vec<Project>> {
        let sql = select_projects!(
            "AND id IN (SELECT id FROM projects WHERE deleted_at IS NULL AND id > ?1 ORDER BY id LIMIT ?2) ORDER BY id, origin"
        );
        Ok(gather(self.db.survey(sql, params![range.after, range.limit].in_all_projects(), project).await?))
    }

    /// `ids` must be in order. Those of no project are left out.
    pub async fn projects_among(&self, ids: &[ProjectId], range: Range<'_>) -> Result<Vec<Project>> {
        let mut found = Vec::new();
        for id in ids.iter().filter(|id| id.as_str() > range.after) {
            found.extend(self.project(id).await?);
            if found.len() as i64 >= range.limit {
                break;
            }
        }
        Ok(found)
    }

    /// The oldest first.
    pub async fn listings_of(&self, origin: &str) -> Result<Vec<Listing>> {
        self.db.query(OF_ORIGIN, params![origin].in_all_projects(), listing).await
    }

    pub async fn listings(&self) -> Result<Vec<Listing>> {
        let sql = select_listings!("ORDER BY origin, listed_at, project_id");
        self.db.scan(sql, params![].in_all_projects(), listing).await
    }

    pub async fn holdings(&self, id: &ProjectId, now: Millis) -> Result<Holdings> {
        let sql =
            "SELECT COUNT(*), COUNT(DISTINCT account_id_hash), (SELECT COUNT(*) FROM api_keys WHERE project_id = ?1)
                   FROM auth_records WHERE project_id = ?1 AND expires_at > ?2";
        let read = |row: &Row| Ok(Holdings { sessions: row.get(0)?, users: row.get(1)?, api_keys: row.get(2)? });
        Ok(self.db.scan(sql, params![id, now], read).await?.remove(0))
    }
}

impl Change {
    pub async fn project(&mut self, id: &ProjectId) -> Result<Option<Project>> {
        Ok(gather(self.writer.query(ONE, params![id], project).await?).pop())
    }

    pub async fn listings_of(&mut self, origin: &str) -> Result<Vec<Listing>> {
        self.writer.query(OF_ORIGIN, params![origin].in_all_projects(), listing).await
    }

    /// Adds the project, or replaces its settings.
    pub async fn save_project(&mut self, project: &Project, by_relay_owner: bool, now: Millis) -> Result<()> {
        let Project {
            id,
            name,
            origins,
            providers,
            models,
            rate_limit,
            require_api_key,
            suspended,
            ceiling,
            created_at,
            ..
        } = project;
        let listed = self.project(id).await?.map(|old| old.origins).unwrap_or_default();
        let sql =
            "INSERT INTO projects (id, name, providers, models, rate_limit, require_api_key, suspended, created_at, ceiling,
                     require_bound, require_approval)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11)
                   ON CONFLICT (id) DO UPDATE SET name = ?2, providers = ?3, models = ?4, rate_limit = ?5,
                     require_api_key = ?6, suspended = ?7, ceiling = ?9, require_bound = ?10,
                     require_approval = ?11, revision = projects.revision + 1";
        let values = params![
            id,
            name,
            Value::json(providers),
            Value::json(models),
            *rate_limit,
            *require_api_key,
            *suspended,
            *created_at,
            Value::json(ceiling),
            project.require_bound_sessions,
            project.require_approval
        ];
        self.writer.execute(sql, values).await?;

        for gone in listed.iter().filter(|origin| !origins.contains(origin)) {
            self.writer.queue("DELETE FROM project_origins WHERE origin = ?1 AND project_id = ?2", params![gone, id]);
        }
        let sql = "INSERT INTO project_origins (origin, project_id, listed_at, by_relay_owner) VALUES (?1, ?2, ?3, ?4)";
        for new in origins.iter().filter(|origin| !listed.contains(origin)) {
            self.writer.queue(sql, params![new, id, now, by_relay_owner]);
        }
        Ok(())
    }

    /// Tells every relay, at its next request for this project, to read its keys and blocks again.
    pub(super) async fn revise(&mut self, id: &ProjectId) -> Result<()> {
        self.writer.execute("UPDATE projects SET revision = revision + 1 WHERE id = ?1", params![id]).await.map(drop)
    }
}

fn project(row: &Row) -> Result<Project> {
    Ok(Project {
        id: ProjectId::new(row.get(0)?),
        name: row.get(1)?,
        providers: row.json(2)?,
        models: row.json(3)?,
        rate_limit: row.get(4)?,
        require_api_key: row.flag(5)?,
        suspended: row.flag(6)?,
        created_at: row.get(7)?,
        revision: row.get(8)?,
        ceiling: row.json(9)?,
        require_bound_sessions: row.flag(10)?,
        require_approval: row.flag(11)?,
        origins: Vec::from_iter(row.get::<Option<String>>(12)?),
    })
}

fn listing(row: &Row) -> Result<Listing> {
    Ok(Listing { origin: row.get(0)?, project: ProjectId::new(row.get(1)?), by_relay_owner: row.flag(2)? })
}

fn gather(mut rows: Vec<Project>) -> Vec<Project> {
    rows.dedup_by(|later, first| {
        let same = later.id == first.id;
        first.origins.extend(later.origins.extract_if(.., |_| same));
        same
    });
    rows
}
