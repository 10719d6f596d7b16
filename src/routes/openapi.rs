//! `/openapi.json`, made from the table of routes and from the types that their handlers take and give.

use std::sync::LazyLock;

use http::StatusCode;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Value, json};

use super::RequestContext;
use super::input::Input;
use super::output::{Json, Output};
use super::router::ErrorShape;
use super::schemas::{AnthropicError, ErrorBody, OpenAiError, Unauthorized};
use super::table::ROUTES;
use crate::config::{NAME, VERSION};
use crate::error::Result;

static DOCUMENT: LazyLock<Value> = LazyLock::new(document);

/// One method on one path, while it is being described.
pub struct Operation {
    json: Value,
    errors: ErrorShape,
    /// A member that may be left out of a request is always there in a reply, so each has its own schemas.
    requests: SchemaGenerator,
    replies: SchemaGenerator,
}

pub async fn serve(_: &RequestContext<'_>, _: (), _: ()) -> Result<Json<&'static Value>> {
    Ok(Json(&DOCUMENT))
}

fn document() -> Value {
    let settings =
        SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = "/components/schemas".into());
    let requests = settings.clone().for_deserialize().into_generator();
    let mut operation = Operation {
        json: Value::Null,
        errors: ErrorShape::Plain,
        requests,
        replies: settings.for_serialize().into_generator(),
    };
    let mut paths = json!({});
    for route in ROUTES {
        let method = route.method.to_lowercase();
        let words = route.path.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        let id = Vec::from_iter([method.as_str()].into_iter().chain(words)).join("_");
        operation.json = json!({"operationId": id, "parameters": [], "responses": {}});
        operation.errors = route.error_shape();
        for name in route.path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}')) {
            operation.add_parameter(
                json!({"name": name, "in": "path", "required": true, "schema": {"type": "string", "minLength": 1}}),
            );
        }
        (route.describe)(&mut operation);
        paths[route.path][method] = operation.json.take();
    }

    let mut schemas = operation.requests.take_definitions(true);
    schemas.extend(operation.replies.take_definitions(true));
    let header =
        |name: &str, about: &str| json!({"type": "apiKey", "in": "header", "name": name, "description": about});
    let bearer = |about: &str| json!({"type": "http", "scheme": "bearer", "description": about});
    json!({
        "openapi": "3.1.0",
        "info": {"title": NAME, "version": VERSION, "description": "Times are Unix milliseconds, unless a field says otherwise."},
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "userJwt": bearer("An end user's JWT, or a short token."),
                "boundJwt": {"type": "http", "scheme": "dpop", "description": "The JWT of a bound session."},
                "proof": header("DPoP", "A proof by the session's key, with ES256 (RFC 9449)."),
                "userJwtAsKey": header("X-API-Key", "An end user's JWT, as Anthropic's SDKs send it."),
                "operatorToken": bearer("An operator's access token."),
                "apiKey": header("X-API-Key", "A project's API key. Under /api it can also be the bearer token."),
                "githubSignature": header("X-Hub-Signature-256", "The body's HMAC under AUTH_AI_GITHUB_WEBHOOK_SECRET."),
                "internalSecret": header("X-Internal-Secret", "AUTH_AI_INTERNAL_SECRET."),
            },
        },
    })
}

impl Operation {
    pub fn summarize(&mut self, tag: &str, summary: &str) {
        self.json["tags"] = json!([tag]);
        self.json["summary"] = summary.into();
    }

    pub fn describe_handler<P, I: Input, O: Output>(
        &mut self,
        _: impl AsyncFn(&RequestContext<'_>, P, I) -> Result<O>,
    ) {
        I::describe(self);
        O::describe(self);
    }

    /// Any one of these sets of schemes will do.
    pub fn secure(&mut self, choices: &[&[&str]], who: &str) {
        let set = |schemes: &&[&str]| Value::from_iter(schemes.iter().map(|scheme| (*scheme, json!([]))));
        self.json["security"] = choices.iter().map(set).collect();
        self.json["description"] = who.into();
        self.fails(&[401]);
    }

    pub fn takes<T: JsonSchema>(&mut self, content_type: &str) {
        let schema = T::json_schema(&mut self.requests);
        self.json["requestBody"] =
            json!({"required": schema.get("required").is_some(), "content": {content_type: {"schema": schema}}});
    }

    pub fn takes_query<T: JsonSchema>(&mut self) {
        let schema = T::json_schema(&mut self.requests).to_value();
        for (name, schema) in schema["properties"].as_object().into_iter().flatten() {
            let mut schema = schema.clone();
            // A parameter may be absent, but a query has no null.
            if let Some(types) = schema["type"].as_array() {
                schema["type"] = types[0].clone();
            }
            self.add_parameter(json!({"name": name, "in": "query", "schema": schema}));
        }
    }

    pub fn gives<T: JsonSchema>(&mut self, status: u16, content_type: &str) {
        self.gives_nothing(status);
        let new = self.replies.subschema_for::<T>().to_value();
        let known = &mut self.json["responses"][status.to_string()]["content"][content_type]["schema"];
        *known = if known.is_null() || *known == new { new } else { json!({"anyOf": [known.take(), new]}) };
    }

    pub fn gives_nothing(&mut self, status: u16) {
        let reason = StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
        self.json["responses"][status.to_string()]["description"] = reason.into();
    }

    pub fn fails(&mut self, statuses: &[u16]) {
        for &status in statuses {
            match (status, self.errors) {
                (401, _) => self.gives::<Unauthorized>(status, "application/json"),
                (_, ErrorShape::Plain) => self.gives::<ErrorBody>(status, "application/json"),
                (_, ErrorShape::OpenAi) => self.gives::<OpenAiError>(status, "application/json"),
                (_, ErrorShape::Anthropic) => self.gives::<AnthropicError>(status, "application/json"),
            }
        }
    }

    fn add_parameter(&mut self, parameter: Value) {
        if let Some(parameters) = self.json["parameters"].as_array_mut() {
            parameters.push(parameter);
        }
    }
}
