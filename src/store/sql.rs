//! The values that go into queries and the rows that come out, so that no query names an engine.

use rusqlite::types::{Assign, FromSql};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio_postgres::types::FromSqlOwned;

use super::{Result, StoreError};
use crate::vault::{ProjectId, Sealed};

/// A NULL has a type too, since Postgres wants to know it.
pub enum Value {
    Integer(Option<i64>),
    Text(Option<String>),
    Bytes(Vec<u8>),
}

/// The parameters `?1`, `?2`, … of a query.
macro_rules! params {
    ($($value:expr),* $(,)?) => { vec![$($crate::store::sql::Value::from($value)),*] };
}
pub(super) use params;

pub enum Row<'a> {
    Sqlite(&'a rusqlite::Row<'a>),
    Postgres(&'a tokio_postgres::Row),
}

impl Row<'_> {
    pub fn get<T: FromSql + FromSqlOwned>(&self, column: usize) -> Result<T> {
        Ok(match self {
            Self::Sqlite(row) => row.get(column)?,
            Self::Postgres(row) => row.try_get(column)?,
        })
    }

    pub fn flag(&self, column: usize) -> Result<bool> {
        Ok(self.get::<i64>(column)? != 0)
    }

    /// A column of JSON text. NULL reads as `null`.
    pub fn json<T: DeserializeOwned>(&self, column: usize) -> Result<T> {
        let text: Option<String> = self.get(column)?;
        serde_json::from_str(text.as_deref().unwrap_or("null")).map_err(|_| StoreError("a row holds bad JSON".into()))
    }

    /// The columns `iv, blob`, which start at `column`.
    pub fn sealed(&self, column: usize) -> Result<Sealed> {
        Ok(Sealed { iv: self.get(column)?, blob: self.get(column + 1)? })
    }
}

impl Value {
    pub fn json(value: &impl Serialize) -> Self {
        Self::Text(serde_json::to_string(value).ok().filter(|text| text != "null"))
    }
}

macro_rules! values_from {
    ($($type:ty => |$value:ident| $made:expr,)*) => {
        $(impl From<$type> for Value {
            fn from($value: $type) -> Self {
                $made
            }
        })*
    };
}

values_from! {
    i64 => |number| Self::Integer(Some(number)),
    Option<i64> => |number| Self::Integer(number),
    bool => |flag| Self::Integer(Some(flag.into())),
    &str => |text| Self::Text(Some(text.to_owned())),
    &String => |text| Self::Text(Some(text.clone())),
    Option<&str> => |text| Self::Text(text.map(Into::into)),
    &ProjectId => |project| Self::Text(Some(project.as_str().to_owned())),
    &Vec<u8> => |bytes| Self::Bytes(bytes.clone()),
}

impl rusqlite::ToSql for Value {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Integer(number) => number.to_sql(parameter),
            Self::Text(text) => text.to_sql(parameter),
            Self::Bytes(bytes) => bytes.to_sql(parameter),
        }
    }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self(error.to_string())
    }
}
