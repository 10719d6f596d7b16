//! The shapes that the API takes and gives.

use serde_json::{Value, json};

/// An object's schema. A name that ends in `?` is optional.
macro_rules! shape {
    ($($name:literal: $schema:expr),* $(,)?) => { $crate::routes::openapi::schema::object(vec![$(($name, $schema)),*]) };
}
pub(super) use shape;

pub fn object(members: Vec<(&str, Value)>) -> Value {
    let required = Vec::from_iter(members.iter().map(|(name, _)| *name).filter(|name| !name.ends_with('?')));
    let properties =
        Value::from_iter(members.iter().map(|(name, schema)| (name.trim_end_matches('?'), schema.clone())));
    json!({"type": "object", "properties": properties, "required": required, "additionalProperties": false})
}

/// Lets an object have other members too.
pub fn open(mut schema: Value) -> Value {
    schema["additionalProperties"] = true.into();
    schema
}

pub fn named(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

pub fn text() -> Value {
    json!({"type": "string"})
}

pub fn number() -> Value {
    json!({"type": "integer"})
}

pub fn between(least: i64, most: i64) -> Value {
    json!({"type": "integer", "minimum": least, "maximum": most})
}

pub fn flag() -> Value {
    json!({"type": "boolean"})
}

pub fn one_of(words: &[&str]) -> Value {
    json!({"type": "string", "enum": words})
}

pub fn list(item: Value) -> Value {
    json!({"type": "array", "items": item})
}

pub fn or_null(schema: Value) -> Value {
    json!({"anyOf": [schema, {"type": "null"}]})
}

pub fn components() -> Value {
    let (nothing_or_text, time) = (|| or_null(text()), number);
    let with = |base: &Value, more: Value| {
        let mut all = base.clone();
        more["properties"]
            .as_object()
            .into_iter()
            .flatten()
            .for_each(|(name, schema)| all["properties"][name] = schema.clone());
        more["required"]
            .as_array()
            .into_iter()
            .flatten()
            .for_each(|name| super::push(&mut all["required"], name.clone()));
        all
    };
    let key = shape! {
        "id": text(), "projectId": text(), "name": text(), "displayKey": text(), "scopes": list(named("Scope")),
        "cidrs": list(text()), "rateLimit": number(), "createdBy": shape! {"id": text(), "name": text()},
        "createdAt": time(), "expiresAt": or_null(time()), "lastUsedAt": or_null(time()), "replacedBy": nothing_or_text(),
    };
    let invitation = shape! {
        "id": text(), "email": text(), "kind": one_of(&["account", "membership", "superadmin", "passwordReset"]),
        "projectId?": text(), "role?": named("Role"), "expiresAt": time(),
    };
    json!({
        "Error": shape! {"error": text()},
        "Unauthorized": shape! {"error": one_of(&["unauthorized"])},
        "OpenAiError": shape! {"error": shape! {
            "message": text(), "type": text(), "param": nothing_or_text(), "code": nothing_or_text(),
            "plan_type?": text(), "resets_at?": json!({"type": "integer", "description": "Unix seconds."}),
        }},
        "Success": shape! {"success": flag(), "revoked?": number(), "deleted?": named("Holdings")},
        "Holdings": shape! {"sessions": number(), "users": number(), "apiKeys": number()},
        "Conflict": shape! {"error": text(), "affects?": named("Holdings")},
        "Model": shape! {
            "id": text(), "object": one_of(&["model"]), "created": number(), "owned_by": text(), "display_name?": text(),
            "context_window?": number(), "max_output_tokens?": number(), "input_modalities?": list(text()),
            "supports_tools?": flag(), "reasoning_efforts?": list(text()),
        },
        "Notice": shape! {
            "provider": text(), "setting": text(), "declared": text(), "wanted": nothing_or_text(), "message": text(),
            "time": time(),
        },
        "Role": one_of(&["viewer", "member", "admin", "owner"]),
        "Scope": one_of(&["relay", "usage:read", "audit:read", "sessions:revoke"]),
        "Tokens": shape! {"accessToken": text(), "refreshToken": text()},
        "Operator": shape! {"id": text(), "email": text(), "name": text(), "superadmin": flag(), "createdAt": time()},
        "OperatorSession": shape! {
            "id": text(), "device": text(), "ip": nothing_or_text(), "createdAt": time(), "lastUsedAt": time(),
            "expiresAt": time(), "current": flag(),
        },
        "Project": shape! {
            "id": text(), "name": text(), "origins": list(text()), "providers": or_null(list(text())),
            "models": or_null(list(text())), "rateLimit": number(), "requireApiKey": flag(), "suspended": flag(),
            "createdAt": time(), "role": named("Role"), "permissions": list(text()),
        },
        "NewApiKey": with(&key, shape! {"key": text(), "_warning": text()}),
        "ApiKey": key,
        "Member": shape! {"id": text(), "email": text(), "name": text(), "role": named("Role"), "createdAt": time()},
        "NewInvitation": with(&invitation, shape! {"url": text(), "token": text()}),
        "OpenedInvitation": with(&invitation, shape! {"hasAccount": flag(), "projectName?": nothing_or_text()}),
        "Invitation": invitation,
        "UserSession": shape! {"id": text(), "userId": text(), "label": text(), "createdAt": time(), "lastUsedAt": time(), "expiresAt": time()},
        "Usage": shape! {
            "projectId": text(), "day": text(), "keyId": nothing_or_text(), "model": text(), "requests": number(),
            "errors": number(), "inputTokens": number(), "outputTokens": number(),
        },
        "AuditEvent": shape! {
            "id": number(), "time": time(), "projectId": nothing_or_text(), "actorType": text(), "actorId": text(), "actorEmail": nothing_or_text(),
            "action": text(), "target": text(), "outcome": one_of(&["success", "failure", "denied"]), "ip": nothing_or_text(),
            "requestId": nothing_or_text(), "details": json!({"type": "object"}), "prevHash": text(), "hash": text(),
        },
    })
}
