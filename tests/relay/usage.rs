use crate::support::*;

#[tokio::test]
async fn requests_errors_and_tokens_are_counted_by_day_project_key_and_model_across_a_restart() {
    let relay = Relay::with_grok_api().await;
    let project = relay.project(&[]).await;
    let key = relay.key(&project, &[]).await;
    let (keyed, plain) =
        (relay.sign_in_to(&project, Kind::Grok).await.with_key(&key), relay.sign_in(Kind::Chatgpt).await);
    // To the next noon, so that no midnight falls between two calls.
    relay.advance((2 * 86_400 - (relay.providers.clock.now() / 1000 + 43_200) % 86_400) as u64);
    keyed.hello().await.ok();
    assert!(keyed.chat(json!({"stream": true})).await.events().iter().all(|chunk| chunk["choices"] != json!([])));
    keyed.respond(json!({"stream": true})).await.events();
    relay
        .of(Kind::Grok)
        .script("/chat/completions", Reply::events(&[json!({"choices": [{"delta": {"content": "a"}}]})]));
    keyed.chat(json!({"stream": true})).await.events();
    for made_up in ["one", "two"] {
        keyed.using(made_up).hello().await.expect(404);
    }
    let relay = relay.restart(&[]).await;
    keyed.at(&relay).hello().await.ok();
    relay.advance(86_400);
    plain.at(&relay).hello().await.ok();
    let relay = relay.restart(&[]).await;

    let mut rows = relay.json(&["usage", "--until", "2200-01-01"]).await;
    let days: Vec<_> = rows
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .map(|row| row.as_object_mut().unwrap().remove("day").unwrap())
        .collect();
    assert!(days[0].as_str() > days[1].as_str() && days[1] == days[2], "{days:?}");
    let row = |project: &str, key: &Value, model, [requests, errors, input, output]: [i64; 4]| json!({"projectId": project, "keyId": key, "model": model, "requests": requests, "errors": errors, "inputTokens": input, "outputTokens": output});
    let expected = [
        row("default", &Value::Null, "gpt-5.5", [1, 0, 9, 7]),
        row(&project, &key["id"], "(other)", [2, 2, 0, 0]),
        row(&project, &key["id"], "grok-4.6", [5, 1, 36, 28]),
    ];
    assert_eq!(rows, json!(expected));
    let table = relay.run(&["usage", "--project", &project, "--until", "2200-01-01"]).await.ok();
    assert_eq!(table.lines().last().unwrap().split_whitespace().collect::<Vec<_>>(), ["total", "7", "3", "36", "28"]);
}

#[tokio::test]
async fn counts_that_cannot_be_written_wait_and_fail_no_request() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Chatgpt).await;
    relay.sql("ALTER TABLE usage_days RENAME TO away");
    user.hello().await.ok();
    tokio::time::sleep(std::time::Duration::from_millis(2500)).await;
    relay.sql("ALTER TABLE away RENAME TO usage_days");
    eventually("the count is written", async || relay.rows("usage_days") == 1).await;
}

#[tokio::test]
async fn the_command_prints_every_row_of_many_batches_once() {
    let relay = Relay::start().await;
    assert_eq!(relay.json(&["usage"]).await, json!([]));
    let rows =
        Vec::from_iter((0..4500).map(|n| format!("('default', '2001-01-01', 'k{}', 'm{n}', 1, 0, 2, 3)", n % 7)));
    rows.chunks(1500).for_each(|rows| relay.sql(&format!("INSERT INTO usage_days VALUES {}", rows.join(", "))));
    let words = ["usage", "--since", "2001-01-01"];
    assert_eq!(relay.json(&words).await.as_array().unwrap().len(), 4500);
    let table = relay.run(&words).await.ok();
    assert_eq!(table.lines().count(), 4502);
    assert_eq!(
        Vec::from_iter(table.lines().last().unwrap().split_whitespace()),
        ["total", "4500", "0", "9000", "13500"]
    );
}
