//! For `/openapi.json` alone: the bodies that the relay reads and writes in place, with no type of their own.
//!
//! Of a model call, only the members that every one has are here. The API's owner describes the rest.

#![expect(dead_code, reason = "only their schemas are used")]

use schemars::JsonSchema;
use serde_json::Value;

#[derive(JsonSchema)]
#[schemars(rename = "Error")]
pub struct ErrorBody {
    error: String,
}

#[derive(JsonSchema)]
pub struct Unauthorized {
    #[schemars(extend("const" = "unauthorized"))]
    error: String,
}

#[derive(JsonSchema)]
pub struct OpenAiError {
    error: OpenAiErrorDetails,
}

#[derive(JsonSchema)]
struct OpenAiErrorDetails {
    message: String,
    r#type: String,
    param: Option<String>,
    code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    plan_type: Option<String>,
    /// Unix seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    resets_at: Option<i64>,
}

#[derive(JsonSchema)]
pub struct ChatRequest {
    #[schemars(example = &"default")]
    model: String,
    #[schemars(extend("examples" = [[{"role": "user", "content": "Hello"}]]))]
    messages: Vec<Value>,
    stream: Option<bool>,
}

#[derive(JsonSchema)]
pub struct ChatCompletion {
    choices: Vec<Value>,
}

#[derive(JsonSchema)]
pub struct ResponsesRequest {
    #[schemars(example = &"default")]
    model: String,
    #[schemars(example = &"Hello")]
    input: Option<Value>,
    stream: Option<bool>,
}

#[derive(JsonSchema)]
pub struct Response {
    output: Vec<Value>,
}

#[derive(JsonSchema)]
pub struct EmbeddingsRequest {
    #[schemars(example = &"text-embedding-3-small")]
    model: String,
    #[schemars(example = &"Hello")]
    input: Value,
}

#[derive(JsonSchema)]
pub struct Embeddings {
    data: Vec<Value>,
}

#[derive(JsonSchema)]
pub struct AnthropicError {
    #[schemars(extend("const" = "error"))]
    r#type: String,
    error: AnthropicErrorDetails,
}

#[derive(JsonSchema)]
struct AnthropicErrorDetails {
    r#type: String,
    message: String,
}

#[derive(JsonSchema)]
pub struct MessagesRequest {
    #[schemars(example = &"default")]
    model: String,
    #[schemars(extend("examples" = [[{"role": "user", "content": "Hello"}]]))]
    messages: Vec<Value>,
    max_tokens: Option<u32>,
    stream: Option<bool>,
}

#[derive(JsonSchema)]
pub struct Message {
    content: Vec<Value>,
}

#[derive(JsonSchema)]
pub struct TokenCount {
    input_tokens: i64,
}

#[derive(JsonSchema)]
pub struct ImagesRequest {
    #[schemars(example = &"gpt-image-2")]
    model: String,
    prompt: String,
}

#[derive(JsonSchema)]
pub struct Images {
    data: Vec<Value>,
}

#[derive(JsonSchema)]
pub struct StoredResponse {
    id: String,
}
