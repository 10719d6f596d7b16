use crate::support::*;

#[tokio::test]
async fn every_shape_of_provider_error_becomes_openais_with_a_fitting_status() {
    let relay = Relay::start().await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    let nested =
        json!({"error": {"message": "Bad.", "type": "invalid_request_error", "param": "input", "code": "bad"}});
    let utf16: Vec<u8> = "\u{FEFF}{\"detail\":\"Déjà.\"}".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let cases = [
        (Reply::json(400, nested.clone()), 400, "bad", "Bad."),
        (Reply::bytes(400, gzip(&nested.to_string())).header("content-encoding", "gzip"), 400, "bad", "Bad."),
        (Reply::json(404, json!({"detail": "Model not found"})), 404, "provider_error", "Model not found"),
        (
            Reply::json(402, json!({"detail": {"code": "deactivated_workspace"}})),
            402,
            "deactivated_workspace",
            "deactivated_workspace",
        ),
        (Reply::json(422, json!({"detail": [{"msg": "Field required"}]})), 422, "provider_error", "Field required"),
        (
            Reply::json(403, json!({"code": "A sentence here.", "error": "No credit. [WKE=team:spending-limit]"})),
            403,
            "team:spending-limit",
            "No credit.",
        ),
        (Reply::json(400, json!({"code": 3, "error": "Flat."})), 400, "3", "Flat."),
        (Reply::json(400, json!({"message": "Unwrapped.", "code": ""})), 400, "provider_error", "Unwrapped."),
        (Reply::json(400, json!("A bare string.")), 400, "provider_error", "A bare string."),
        (Reply::bytes(400, "Bad Request"), 400, "provider_error", "Bad Request"),
        (Reply::bytes(400, &b"D\xE9j\xE0."[..]), 400, "provider_error", "Déjà."),
        (Reply::bytes(400, utf16), 400, "provider_error", "Déjà."),
        (
            Reply::bytes(400, &b"\x1B\x00\x02"[..]).header("content-encoding", "br"),
            400,
            "provider_error",
            "answered 400",
        ),
        (Reply::bytes(400, "x".repeat(2 << 20)), 400, "provider_error", "answered 400"),
        (Reply::json(401, json!({"detail": "Not authorized in this region"})), 403, "provider_error", "region"),
        (Reply::bytes(401, "input item ID does not belong to this connection"), 400, "provider_error", "item ID"),
        (Reply::html(403), 503, "provider_error", "bot check"),
        (Reply::html(502), 502, "provider_error", "web page"),
        (Reply::json(500, json!({"error": "Gateway said <html><body>"})), 502, "provider_error", "answered 500"),
        (Reply::json(426, json!({"error": "Outdated."})), 502, "client_version_outdated", "CLIENT_VERSION"),
        (Reply::bytes(466, ""), 502, "provider_error", "answered 466"),
        (
            Reply::json(503, json!({"error": {"code": "server_is_overloaded"}})),
            503,
            "server_is_overloaded",
            "overloaded",
        ),
        (
            Reply::bytes(307, "").header("location", "/backend-api/codex/responses"),
            502,
            "provider_error",
            "answered 307",
        ),
        (Reply::html(200), 502, "incomplete_reply", "ended before"),
    ];
    for (calls, (reply, status, code, message)) in (1..).zip(cases) {
        chatgpt.script("/responses", reply.header("set-cookie", "a=b"));
        let answer = user.chat(json!({"stream": calls % 2 == 0})).await;
        let error = answer.expect(status)["error"].take();
        assert_eq!(error.as_object().unwrap().keys().collect::<Vec<_>>(), ["code", "message", "param", "type"]);
        assert_eq!(
            (&error["code"], answer.header("set-cookie"), chatgpt.model_calls().len()),
            (&json!(code), "", calls)
        );
        assert_contains(&error["message"], message);
        assert!(!answer.text.contains('<'), "{answer:?}");
    }
    assert_eq!((chatgpt.refreshes(), user.hello().await.status), (0, 200));
}

#[tokio::test]
async fn a_spent_allowance_is_passed_on_once_with_its_quota_headers_and_when_to_retry() {
    let relay = Relay::start().await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    let limit = json!({"error": {"type": "usage_limit_reached", "message": "Spent.", "resets_in_seconds": 900}});
    chatgpt.script("/responses", Reply::json(429, limit).header("x-codex-primary-used-percent", "100"));
    let answer = user.hello().await;
    assert_eq!(answer.expect(429)["error"]["type"], "usage_limit_reached");
    assert_eq!(
        ["retry-after", "x-should-retry", "x-codex-primary-used-percent"].map(|name| answer.header(name)),
        ["900", "false", "100"]
    );
    assert_eq!(chatgpt.model_calls().len(), 1);

    let later = relay.providers.clock.now() / 1000 + 600;
    let date = httpdate::fmt_http_date(std::time::UNIX_EPOCH + std::time::Duration::from_secs(later as u64));
    let in_stream =
        json!({"type": "error", "error": {"code": "rate_limit_exceeded", "message": "Please try again in 1m1.5s."}});
    for (reply, seconds) in [
        (Reply::bytes(429, "").header("retry-after", "7"), 7..=7),
        (Reply::bytes(429, "").header("retry-after", &date), 500..=600),
        (Reply::json(429, json!({"error": {"resets_at": later}})), 500..=600),
        (Reply::events(&[in_stream]), 62..=62),
    ] {
        chatgpt.script("/responses", reply);
        let answer = user.hello().await;
        assert!(answer.status == 429 && seconds.contains(&answer.header("retry-after").parse().unwrap()), "{answer:?}");
    }
}

#[tokio::test]
async fn a_failure_inside_a_200_is_a_status_before_any_output_and_an_event_after_it() {
    let relay = Relay::start().await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    let created = json!({"type": "response.created", "response": {"id": "r"}});
    let failed = json!({"type": "response.failed", "response": {"error": {"code": "context_length_exceeded", "message": "Long."}}});
    let early = || Reply::events(&[created.clone(), failed.clone()]);
    chatgpt.script("/responses", early());
    chatgpt.script("/responses", early());
    for answer in [user.chat(json!({"stream": true})).await, user.respond(json!({"stream": true})).await] {
        assert_eq!(answer.expect(400)["error"]["code"], "context_length_exceeded");
    }

    // All in one write, so that the text and the failure are read together.
    let late = [created, json!({"type": "response.output_text.delta", "delta": "Hel"}), failed]
        .each_ref()
        .map(Reply::event)
        .concat();
    (0..2).for_each(|_| chatgpt.script("/responses", Reply::bytes(200, late.clone())));
    user.hello().await.expect(400);
    let chunks = user.chat(json!({"stream": true})).await.events();
    assert_eq!(
        (chunks.len(), chat_text(&chunks).as_str(), &chunks[1]["error"]["message"]),
        (2, "Hel", &json!("Long."))
    );
}

#[tokio::test]
async fn a_call_that_may_have_run_is_never_sent_again() {
    let relay = Relay::start().await;
    let (chatgpt, user) = (relay.of(Kind::Chatgpt), relay.sign_in(Kind::Chatgpt).await);
    chatgpt.script("/responses", Reply::hang_up());
    assert_eq!(user.hello().await.expect(502)["error"]["code"], "provider_unreachable");
    let (upstream, reply) = Reply::live();
    upstream.abort(std::io::Error::other("reset"));
    chatgpt.script("/responses", reply);
    user.hello().await.expect(502);
    assert_eq!(chatgpt.model_calls().len(), 2);
}

#[tokio::test]
async fn an_error_inside_a_stream_does_not_name_the_account() {
    let relay = Relay::start().await;
    let (user, workspace) = (relay.sign_in(Kind::Chatgpt).await, Account::number(1).workspace());
    let error = json!({"code": "deactivated", "message": format!("Workspace {workspace} is deactivated")});
    let failed = json!({"type": "response.failed", "response": {"error": error}});
    relay.of(Kind::Chatgpt).script("/responses", Reply::events(&[failed]));
    let said = user.hello().await.text;
    assert!(said.contains("is deactivated") && !said.contains(&workspace), "{said}");
}
