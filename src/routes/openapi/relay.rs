//! The routes for browser apps and their backends, and the pages.

use serde_json::{Value, json};

use super::Operation;
use super::schema::{flag, list, named, number, one_of, open, or_null, shape, text};

pub(super) fn operations() -> Vec<(&'static str, Operation)> {
    let sign_in = |summary| Operation::new("Sign-in", summary).fails(&[400, 403, 413, 415, 429, 502, 503]);
    let user = |summary| {
        Operation::new("Sign-in", summary).secured(&[&["userJwt"], &["userJwt", "apiKey"]]).fails(&[403, 429, 503])
    };
    let page = |summary, content_type| Operation::new("Pages", summary).gives_as(200, content_type, text());
    let health = |summary| Operation::new("Health", summary).gives(200, shape! {"ok": flag(), "service?": text()});
    let (optional, device) =
        (|| or_null(text()), or_null(open(shape! {"id?": or_null(text()), "label?": or_null(text())})));
    let provider = shape! {"id": text(), "displayName": text(), "takesApiKey?": flag(), "hint?": text()};
    let status =
        shape! {"status": one_of(&["pending", "complete", "expired", "error"]), "jwt?": text(), "error?": text()};
    let verdict = shape! {"valid?": flag(), "projectId?": text(), "error?": text()};
    let begun = shape! {
        "sessionId": text(), "provider": text(), "userCode": text(), "verificationUrl": text(), "expiresInMs": number(),
        "pollIntervalMs": number(), "hint?": text(),
    };
    let whoami = shape! {
        "user": shape! {"id": text(), "provider": text(), "previousIds?": list(text())},
        "session": shape! {"expires": json!({"type": "integer", "description": "Unix seconds."})},
    };
    let limit = shape! {
        "name": text(), "usedPercent": json!({"type": "number", "minimum": 0, "maximum": 100}), "resetsAt?": number(),
        "windowSeconds?": number(),
    };
    let quota = shape! {"plan?": text(), "limits": list(limit)};
    let devices = shape! {"data": list(shape! {"id": text(), "label": text(), "createdAt": number(), "lastUsedAt": number(), "current": flag()})};
    let start = open(shape! {"provider?": optional(), "project?": optional(), "device?": device.clone()});
    let key = open(shape! {"provider": text(), "apiKey": text(), "project?": optional(), "device?": device});
    let (anything, streams) = (|| json!({}), || or_null(flag()));
    vec![
        ("GET /", health("Names the service")),
        ("GET /healthz", health("Whether the process is alive")),
        ("GET /readyz", health("Whether it can serve").fails(&[503])),
        (
            "GET /auth/providers",
            sign_in("Lists the providers").query("project", text()).gives(200, shape! {"providers": list(provider)}),
        ),
        ("POST /auth/start", sign_in("Starts a device-code sign-in").takes(start).gives(200, begun)),
        (
            "GET /auth/poll/{sessionId}",
            sign_in("Tells how a sign-in stands").gives(200, status.clone()).gives(404, open(shape! {"error": text()})),
        ),
        ("POST /auth/key", sign_in("Signs in with the user's own API key").takes(key).gives(200, status)),
        ("GET /auth/whoami", user("Tells who the user is").gives(200, whoami)),
        ("GET /auth/quota", user("Tells what is left of the user's plan").gives(200, quota).fails(&[502])),
        ("POST /auth/revoke", user("Signs this device out").gives_nothing(204)),
        ("GET /auth/sessions", user("Lists the user's devices").gives(200, devices)),
        ("DELETE /auth/sessions", user("Signs the other devices out").gives_nothing(204)),
        ("DELETE /auth/sessions/{id}", user("Signs one device out").gives_nothing(204).fails(&[404])),
        (
            "POST /v1/chat/completions",
            call(
                "OpenAI's Chat Completions",
                shape! {"model": like(text(), json!("default")), "messages": like(list(anything()), json!([{"role": "user", "content": "Hello"}])), "stream?": streams()},
                shape! {"choices": list(anything())},
            ),
        ),
        (
            "POST /v1/responses",
            call(
                "OpenAI's Responses",
                shape! {"model": like(text(), json!("default")), "input?": like(anything(), json!("Hello")), "stream?": streams()},
                shape! {"output": list(anything())},
            ),
        ),
        (
            "POST /v1/embeddings",
            call(
                "OpenAI's Embeddings",
                shape! {"model": like(text(), json!("text-embedding-3-small")), "input": like(anything(), json!("Hello"))},
                shape! {"data": list(anything())},
            ),
        ),
        (
            "GET /v1/models",
            model("Lists the account's models").gives(200, shape! {"object": text(), "data": list(named("Model"))}),
        ),
        ("GET /v1/models/{id}", model("Gives one model").gives(200, named("Model"))),
        (
            "POST /api/internal/validate-key",
            Operation::new("Internal", "Checks an API key by its SHA-256")
                .secured(&[&["internalSecret"]])
                .takes(open(shape! {"hashedKey": text()}))
                .gives(200, verdict.clone())
                .gives(401, verdict)
                .fails(&[400, 404, 413, 415, 503]),
        ),
        ("GET /widget.js", page("The sign-in component", "text/javascript")),
        ("GET /widget.d.ts", page("Its type declarations", "text/plain")),
        ("GET /try", page("The playground", "text/html").fails(&[404])),
        ("GET /console", page("The operators' console", "text/html")),
        ("GET /assets/{name}", page("A file of those pages", "*/*").fails(&[404])),
        ("GET /sandbox/approve", page("The sandbox's approval page", "text/html").fails(&[404])),
        (
            "POST /sandbox/approve",
            page("Approves or denies a sandbox sign-in, as a form", "text/html")
                .gives_as(404, "text/html", text())
                .fails(&[400, 404]),
        ),
        ("GET /openapi.json", Operation::new("Pages", "This description").gives(200, open(shape! {"openapi": text()}))),
    ]
}

fn model(summary: &str) -> Operation {
    let operation = Operation::new("Models", summary).secured(&[&["userJwt"], &["userJwt", "apiKey"]]);
    let statuses = [400, 402, 403, 404, 408, 409, 413, 415, 422, 429, 451, 502, 503, 504];
    statuses.into_iter().fold(operation, |operation, status| operation.gives(status, named("OpenAiError")))
}

/// OpenAI describes the rest of these bodies.
fn call(summary: &str, request: Value, reply: Value) -> Operation {
    model(summary).takes(open(request)).gives(200, open(reply)).gives_as(200, "text/event-stream", json!({}))
}

fn like(mut schema: Value, example: Value) -> Value {
    schema["examples"] = json!([example]);
    schema
}
