//! The id of a project. Whatever reads or changes a project's data takes one.

use std::borrow::Cow;
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Deserialize, Eq, Hash, JsonSchema, PartialEq, Serialize)]
#[schemars(inline)]
pub struct ProjectId(Cow<'static, str>);

impl ProjectId {
    /// The project that every relay has.
    pub const DEFAULT: Self = Self(Cow::Borrowed("default"));

    pub fn new(id: String) -> Self {
        Self(id.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_default(&self) -> bool {
        *self == Self::DEFAULT
    }
}

impl Default for ProjectId {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// As someone has typed it.
impl std::str::FromStr for ProjectId {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self::new(text.trim().to_ascii_lowercase()))
    }
}

impl fmt::Display for ProjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
