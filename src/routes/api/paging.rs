//! Cursor paging: `?limit=&cursor=` gives `{data, nextCursor}`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{ApiError, Result};
use crate::routes::Request;
use crate::routes::input::{HeadInput, Query};
use crate::routes::openapi::Operation;
use crate::routes::output::Json;
use crate::store::Range;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

pub struct Paging {
    /// The key of the last entry that the caller has.
    pub cursor: Option<String>,
    limit: usize,
}

#[derive(Deserialize, JsonSchema)]
struct Parameters {
    #[schemars(with = "Option<u16>", range(min = 1, max = MAX_LIMIT))]
    limit: Option<String>,
    cursor: Option<String>,
}

#[derive(JsonSchema, Serialize)]
#[schemars(inline)]
#[serde(rename_all = "camelCase")]
pub struct Page<T> {
    pub data: Vec<T>,
    pub next_cursor: Option<String>,
}

impl HeadInput for Paging {
    fn from_head(request: &Request) -> Result<Self> {
        let Query(Parameters { limit, cursor }) = Query::from_head(request)?;
        let limit =
            limit.map_or(Some(DEFAULT_LIMIT), |text| text.parse().ok()).filter(|limit| (1..=MAX_LIMIT).contains(limit));
        let limit = limit.ok_or_else(|| ApiError::invalid("limit", &format!("must be from 1 to {MAX_LIMIT}")))?;
        Ok(Self { cursor, limit })
    }

    fn describe_head(operation: &mut Operation) {
        operation.takes_query::<Parameters>();
    }
}

impl Paging {
    /// How many to read: one more than fits tells whether there is a next page.
    pub fn to_read(&self) -> i64 {
        self.limit as i64 + 1
    }

    pub fn range(&self) -> Range<'_> {
        Range { after: self.cursor.as_deref().unwrap_or_default(), limit: self.to_read() }
    }

    /// For entries that were read from the cursor on. `key` gives the cursor that follows an entry.
    pub fn page<T>(&self, entries: impl IntoIterator<Item = T>, key: fn(&T) -> String) -> Json<Page<T>> {
        let mut entries = entries.into_iter();
        let data = Vec::from_iter(entries.by_ref().take(self.limit));
        let next_cursor = entries.next().and(data.last()).map(key);
        Json(Page { data, next_cursor })
    }
}
