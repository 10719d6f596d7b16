//! Which format a Postgres database has, and bringing it to this release's.

use std::time::Duration;

use anyhow::{Context, Result};

use super::Postgres;
use crate::store::migrate::{self, Inspection};
use crate::store::sql::params;

const HAS_VERSIONS: &str =
    "SELECT 1 FROM pg_tables WHERE tablename = 'schema_migrations' AND schemaname = current_schema()";
const VERSION: &str = "SELECT COALESCE(MAX(version), 0) FROM schema_migrations";

impl Postgres {
    pub async fn inspect(&self) -> Result<Inspection> {
        if self.query(HAS_VERSIONS, params![], |_| Ok(())).await?.is_empty() {
            return Inspection::of(0);
        }
        Inspection::of(usize::try_from(self.query(VERSION, params![], |row| row.get::<i64>(0)).await?[0])?)
    }

    /// Of replicas that start together, one migrates and the others wait for it.
    pub async fn migrate(&self) -> Result<()> {
        if self.inspect().await?.pending == 0 {
            return Ok(());
        }
        tracing::info!("migrating the database, or waiting for the relay that does");
        while !self.try_to_migrate().await? {
            tracing::warn!("the migration waits for a long query or a backup to end");
            tokio::time::sleep(Duration::from_secs(3)).await;
        }
        Ok(())
    }

    /// `false` if a table was busy. To wait for it would hold up the relays that serve meanwhile.
    async fn try_to_migrate(&self) -> Result<bool> {
        let mut writer = self.begin_patiently();
        writer.queue("CREATE TABLE IF NOT EXISTS schema_migrations (version BIGINT PRIMARY KEY)", params![]);
        let version =
            writer.query_each(VERSION, vec![params![].in_all_projects()], |row| row.get::<i64>(0)).await?[0][0];
        for (version, sql) in migrate::for_postgres().skip(Inspection::of(usize::try_from(version)?)?.version) {
            writer.queue("INSERT INTO schema_migrations (version) VALUES (?1)", params![version].in_all_projects());
            let sql = format!("SET LOCAL lock_timeout = '300ms'; {sql}; SET LOCAL lock_timeout = 0");
            if !writer.transaction.run_script(&sql).await.with_context(|| format!("migration {version} failed"))? {
                return Ok(false);
            }
        }
        Ok(writer.commit().await.map(|()| true)?)
    }

    /// The role's name, if row-level security does not hold for it.
    pub async fn unconfined_role(&self) -> Result<Option<String>> {
        let sql = "SELECT rolname::text FROM pg_roles WHERE rolname = current_user AND (rolsuper OR rolbypassrls
                     OR EXISTS (SELECT 1 FROM pg_policy WHERE polname = 'by_project' AND pg_table_is_visible(polrelid)
                                AND NOT row_security_active(polrelid)))";
        Ok(self.query(sql, params![], |row| row.get(0)).await?.pop())
    }
}
