//! What a handler can ask to be given from a request. Each kind also describes itself.

use std::collections::HashMap;

use http::HeaderMap;
use schemars::{JsonSchema, SchemaGenerator};
use serde::de::DeserializeOwned;
use serde::de::value::MapDeserializer;

use super::openapi::Operation;
use super::{Request, body};
use crate::error::{ApiError, Result};

const BODY_FAILURES: [u16; 4] = [400, 408, 413, 415];

pub trait Input: Sized {
    async fn read(request: Request) -> Result<Self>;

    fn describe(operation: &mut Operation);
}

/// An input that leaves the body, so that another can follow it in a pair.
pub trait HeadInput: Sized {
    fn from_head(request: &Request) -> Result<Self>;

    fn describe_head(_operation: &mut Operation) {}
}

/// A small JSON object. An empty body counts as `{}`.
pub struct TypedBody<T>(pub T);

/// A small form, as a browser posts it.
pub struct Form<T>(pub T);

/// The members of `T` must be strings. A parameter that is empty counts as absent.
pub struct Query<T>(pub T);

pub async fn read<T: Input>(request: Request) -> Result<T> {
    T::read(request).await
}

impl<T: HeadInput> Input for T {
    async fn read(request: Request) -> Result<Self> {
        Self::from_head(&request)
    }

    fn describe(operation: &mut Operation) {
        Self::describe_head(operation);
    }
}

impl<A: HeadInput, B: Input> Input for (A, B) {
    async fn read(request: Request) -> Result<Self> {
        Ok((A::from_head(&request)?, B::read(request).await?))
    }

    fn describe(operation: &mut Operation) {
        A::describe_head(operation);
        B::describe(operation);
    }
}

impl HeadInput for () {
    fn from_head(_: &Request) -> Result<Self> {
        Ok(())
    }
}

impl HeadInput for HeaderMap {
    fn from_head(request: &Request) -> Result<Self> {
        Ok(request.headers().clone())
    }
}

impl<T: DeserializeOwned + JsonSchema> HeadInput for Query<T> {
    fn from_head(request: &Request) -> Result<Self> {
        let query = request.uri().query().unwrap_or_default().as_bytes();
        if !query.is_empty() {
            refuse_near_misses::<T>(query)?;
        }
        read_pairs(query).map(Self)
    }

    fn describe_head(operation: &mut Operation) {
        operation.takes_query::<T>();
    }
}

impl<T: DeserializeOwned + JsonSchema> Input for TypedBody<T> {
    async fn read(request: Request) -> Result<Self> {
        let body = body::small(request).await?;
        let text = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&body).trim_ascii();
        let parsed = match text.first() {
            None => serde_json::from_str("{}"),
            Some(b'{') => serde_json::from_slice(text),
            Some(_) => return Err(ApiError::bad_request("invalid_json", "The body must be a JSON object.").into()),
        };
        let invalid = |error| ApiError::bad_request("invalid_json", format!("The body is not valid: {error}."));
        Ok(Self(parsed.map_err(invalid)?))
    }

    fn describe(operation: &mut Operation) {
        operation.takes::<T>("application/json");
        operation.fails(&BODY_FAILURES);
    }
}

impl<T: DeserializeOwned + JsonSchema> Input for Form<T> {
    async fn read(request: Request) -> Result<Self> {
        read_pairs(&body::small(request).await?).map(Self)
    }

    fn describe(operation: &mut Operation) {
        operation.takes::<T>("application/x-www-form-urlencoded");
        operation.fails(&BODY_FAILURES);
    }
}

/// An unknown parameter is ignored, but a filter that is misspelled or given twice would silently give something else.
fn refuse_near_misses<T: JsonSchema>(query: &[u8]) -> Result<()> {
    let schema = T::json_schema(&mut SchemaGenerator::default());
    let Some(known) = schema.get("properties").and_then(serde_json::Value::as_object) else { return Ok(()) };
    let mut seen = HashMap::new();
    for (name, value) in form_urlencoded::parse(query).filter(|(name, value)| name.len() < 32 && !value.is_empty()) {
        let typed = match name.to_lowercase().as_str() {
            "from" | "start" | "after" => "since".into(),
            "to" | "end" | "before" => "until".into(),
            other => other.to_owned(),
        };
        let problem = match known.keys().find(|known| strsim::osa_distance(&typed, &known.to_lowercase()) <= 1) {
            Some(meant) if !known.contains_key(&*name) => format!("is not a parameter here. It is spelled `{meant}`"),
            Some(_) if seen.insert(name.clone(), value.clone()).is_some_and(|earlier| earlier != value) => {
                "takes one value".into()
            }
            _ => continue,
        };
        return Err(ApiError::invalid(&name, &problem).into());
    }
    Ok(())
}

/// Of two pairs with one name, the last counts.
fn read_pairs<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    let pairs: HashMap<_, _> = form_urlencoded::parse(text).collect();
    let given = pairs.into_iter().filter(|(_, value)| !value.is_empty());
    let given = given.map(|(name, value)| (name, serde_json::Value::from(value)));
    T::deserialize(MapDeserializer::new(given))
        .map_err(|error| ApiError::bad_request("invalid_value", error.to_string()).into())
}
