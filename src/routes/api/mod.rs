//! `/api`: for operators and their services.

pub mod internal;
