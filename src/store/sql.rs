//! The values that go into queries and the rows that come out, so that no query names an engine.

use rusqlite::types::{Assign, FromSql};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio_postgres::types::FromSqlOwned;

use super::{Result, StoreError};
use crate::vault::{ProjectId, Sealed};

/// A NULL has a type too, since Postgres wants to know it.
#[derive(Clone)]
pub enum Value {
    Integer(Option<i64>),
    Text(Option<String>),
    Bytes(Vec<u8>),
}

/// A statement's parameters, and whose rows it is about.
#[derive(Clone, Default)]
pub struct Params {
    pub values: Vec<Value>,
    pub tenant: Tenant,
}

/// Postgres's row-level security holds a statement to this, whatever its SQL says.
#[derive(Clone, Default, Eq, Hash, PartialEq)]
pub enum Tenant {
    #[default]
    None,
    One(ProjectId),
    All,
}

pub trait Param {
    fn add_to(self, params: &mut Params);
}

/// The parameters `?1`, `?2`, … of a query. It sees the rows of the project that is among them, or of none.
macro_rules! params {
    () => { $crate::store::sql::Params::default() };
    ($($value:expr),+ $(,)?) => {{
        let mut params = $crate::store::sql::Params::default();
        params.values.reserve_exact([$(stringify!($value)),+].len());
        $($crate::store::sql::Param::add_to($value, &mut params);)+
        params
    }};
}
pub(super) use params;

impl Params {
    /// For a statement that is about no one project, or that finds out which.
    pub fn in_all_projects(self) -> Self {
        Self { tenant: Tenant::All, ..self }
    }

    /// Adds parameters that name no project.
    pub fn extend(&mut self, more: Self) {
        self.values.extend(more.values);
    }
}

impl<T: Into<Value>> Param for T {
    fn add_to(self, params: &mut Params) {
        params.values.push(self.into());
    }
}

impl Param for &ProjectId {
    fn add_to(self, params: &mut Params) {
        params.values.push(self.as_str().into());
        params.tenant = Tenant::One(self.clone());
    }
}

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
        serde_json::from_str(text.as_deref().unwrap_or("null")).map_err(|_| StoreError::new("a row holds bad JSON"))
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
        Self::new(error.to_string())
    }
}
