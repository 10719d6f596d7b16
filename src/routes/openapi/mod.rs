//! `/openapi.json`. A test keeps its routes the router's, and CI holds the relay's answers to its schemas.

mod admin;
mod relay;
mod schema;

use std::sync::LazyLock;

use http::StatusCode;
use serde_json::{Value, json};

use super::{Reply, typed};
use crate::config::{NAME, VERSION};
use schema::named;

static DOCUMENT: LazyLock<String> = LazyLock::new(|| document().to_string());

/// One method on one path.
struct Operation(Value);

pub fn reply() -> Reply {
    typed(StatusCode::OK, "application/json", DOCUMENT.as_str())
}

pub fn document() -> Value {
    let mut paths = json!({});
    for (route, Operation(mut operation)) in relay::operations()
        .into_iter()
        .map(|(route, operation)| (route.to_owned(), operation))
        .chain(admin::operations())
    {
        let (method, path) = route.split_once(' ').unwrap_or_default();
        for name in path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}')) {
            push(
                &mut operation["parameters"],
                json!({"name": name, "in": "path", "required": true, "schema": {"type": "string", "minLength": 1}}),
            );
        }
        let words = path.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        operation["operationId"] =
            Vec::from_iter([method.to_lowercase().as_str()].into_iter().chain(words)).join("_").into();
        paths[path][method.to_lowercase()] = operation;
    }
    let header =
        |name: &str, about: &str| json!({"type": "apiKey", "in": "header", "name": name, "description": about});
    let bearer = |about: &str| json!({"type": "http", "scheme": "bearer", "description": about});
    json!({
        "openapi": "3.1.0",
        "info": {"title": NAME, "version": VERSION, "description": "Times are Unix milliseconds, unless a field says otherwise."},
        "paths": paths,
        "components": {
            "schemas": schema::components(),
            "securitySchemes": {
                "userJwt": bearer("An end user's JWT."),
                "operatorToken": bearer("An operator's access token."),
                "apiKey": header("X-API-Key", "A project's API key. Under /api it can also be the bearer token."),
                "internalSecret": header("X-Internal-Secret", "AUTH_AI_INTERNAL_SECRET."),
            },
        },
    })
}

impl Operation {
    fn new(tag: &str, summary: &str) -> Self {
        Self(json!({"tags": [tag], "summary": summary, "responses": {}}))
    }

    /// Any one of these sets of schemes will do.
    fn secured(mut self, choices: &[&[&str]]) -> Self {
        self.0["security"] =
            choices.iter().map(|schemes| Value::from_iter(schemes.iter().map(|scheme| (*scheme, json!([]))))).collect();
        self.gives(401, named("Unauthorized"))
    }

    fn takes(mut self, schema: Value) -> Self {
        let required = schema["required"].as_array().is_some_and(|names| !names.is_empty());
        self.0["requestBody"] = json!({"required": required, "content": {"application/json": {"schema": schema}}});
        self
    }

    fn query(mut self, name: &str, schema: Value) -> Self {
        push(&mut self.0["parameters"], json!({"name": name, "in": "query", "schema": schema}));
        self
    }

    fn gives(self, status: u16, schema: Value) -> Self {
        self.gives_as(status, "application/json", schema)
    }

    fn gives_as(mut self, status: u16, content_type: &str, schema: Value) -> Self {
        self = self.gives_nothing(status);
        self.0["responses"][status.to_string()]["content"][content_type] = json!({"schema": schema});
        self
    }

    fn gives_nothing(mut self, status: u16) -> Self {
        let reason = StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
        self.0["responses"][status.to_string()]["description"] = reason.into();
        self
    }

    fn fails(self, statuses: &[u16]) -> Self {
        statuses.iter().fold(self, |operation, status| operation.gives(*status, named("Error")))
    }
}

fn push(list: &mut Value, item: Value) {
    match list.as_array_mut() {
        Some(items) => items.push(item),
        None => *list = json!([item]),
    }
}
