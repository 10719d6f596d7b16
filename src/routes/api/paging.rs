//! Cursor paging: `?limit=&cursor=` gives `{data, nextCursor}`.

use http::StatusCode;
use serde::Serialize;
use serde_json::json;

use crate::error::ApiError;
use crate::routes::{Reply, Request, body, serialized};
use crate::store::Range;

pub const DEFAULT_LIMIT: usize = 100;
pub const MAX_LIMIT: usize = 1000;

pub struct Paging {
    /// The key of the last entry that the caller has.
    pub cursor: Option<String>,
    limit: usize,
}

impl Paging {
    pub fn of(request: &Request) -> Result<Self, ApiError> {
        let mut query = body::query(request);
        let limit = query
            .get("limit")
            .map_or(Some(DEFAULT_LIMIT), |text| text.parse().ok().filter(|limit| (1..=MAX_LIMIT).contains(limit)));
        let limit = limit.ok_or_else(|| ApiError::invalid("limit", &format!("must be from 1 to {MAX_LIMIT}")))?;
        Ok(Self { cursor: query.remove("cursor").filter(|cursor| !cursor.is_empty()), limit })
    }

    /// How many to read: one more than fits tells whether there is a next page.
    pub fn to_read(&self) -> i64 {
        self.limit as i64 + 1
    }

    pub fn range(&self) -> Range<'_> {
        Range { after: self.cursor.as_deref().unwrap_or_default(), limit: self.to_read() }
    }

    /// For entries that were read from the cursor on, each with its key.
    pub fn of_next<T: Serialize>(&self, entries: impl IntoIterator<Item = (String, T)>) -> Reply {
        let mut entries = entries.into_iter();
        let (keys, data): (Vec<_>, Vec<_>) = entries.by_ref().take(self.limit).unzip();
        serialized(StatusCode::OK, &json!({"data": data, "nextCursor": entries.next().and(keys.last())}))
    }
}
