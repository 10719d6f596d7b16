//! What people type gives the clean result, or a message that names the cause.

use crate::support::*;

const DEFAULT: &str = "/api/projects/default";

#[tokio::test]
async fn flags_take_any_letter_case_and_stray_spaces() {
    let relay = Relay::start().await;
    let update = async |flags: &[&str]| relay.json(&[&["project", "update", " Default"], flags].concat()).await;
    let set = update(&["--model", "a, b", "--provider", "XAI, github", "--origin", " HTTPS://App.Example/"]).await;
    assert_eq!(
        json!([set["models"], set["providers"], set["origins"]]),
        json!([["a", "b"], ["github", "xai"], ["https://app.example"]])
    );
    let unset = update(&["--model", "ALL", "--provider", " All", "--origin", "None"]).await;
    assert_eq!(json!([unset["models"], unset["providers"], unset["origins"]]), json!([null, null, []]));
    assert_eq!(update(&["--model", "None"]).await["models"], json!([]));

    let key = relay
        .key("DEFAULT", &["--scope", "Relay, USAGE:read", "--cidr", " ::ffff:10.0.0.0/104", "--expires", "2 D"])
        .await;
    assert_eq!(json!([key["scopes"], key["cidrs"]]), json!([["relay", "usage:read"], ["10.0.0.0/8"]]));
    assert_eq!((key["expiresAt"].as_i64().unwrap() - key["createdAt"].as_i64().unwrap() + 60_000) / 86_400_000, 2);
    relay.json(&["key", "revoke", &format!("{}\n", key["key"].as_str().unwrap())]).await;

    relay.operator("one@example.com", &["--project", "default", "--role", "Admin"]).await;
    let found =
        relay.events(&["--actor", "One@Example.com", "--action", " Operator.Login", "--outcome", "Success"]).await;
    assert_eq!(found.len(), 1);
}

#[tokio::test]
async fn a_flag_that_would_be_misread_is_refused_with_its_cause() {
    let relay = Relay::start().await;
    for (command, cause) in [
        ("project update default --origin htps://app.example", "htps://app.example"),
        ("project update default --origin https://a.example;https://b.example", "not an origin"),
        ("project update default --model ALL,gpt-5.5", "`all` must stand alone"),
        ("project update default --model a;b", "one id"),
        ("project update default --rate-limit 1k", "--rate-limit"),
        ("project create evil\u{202E}gnp", "direction overrides"),
        ("key create --project default --name a --expires 3M", "span such as 90d"),
        ("key create --project default --name a --expires 01/02/2030", "2027-01-31"),
        ("key create --project default --name a --expires 2030-01-31T12:00", "12:00:00Z"),
        ("audit export --action keys", "The nearest is key."),
        ("audit export --outcome ok", "success, failure or denied"),
        ("audit export --since 1d --until 7d", "later than --until"),
        ("audit export --since 2027-01-31 --until 2027-01-31", "the day after"),
        ("project create \u{200B}", "1 to 100 characters"),
        ("usage --since 1d --until 7d", "later than --until"),
    ] {
        assert_contains(relay.run(&Vec::from_iter(command.split(' '))).await.failure(), cause);
    }
    assert_contains(relay.run(&["audit", "export", "--project", "notes"]).await.err, "no project has the id notes");
    assert_eq!(relay.rows("audit_events"), 0);
}

#[tokio::test]
async fn the_apis_filters_and_fields_are_read_cleanly_or_refused() {
    let relay = Relay::start().await;
    let admin = relay.member("default", "admin").await;
    for filter in ["outcome=Success", "action=%20INVITATION", "actor=Admin@example.com", "since=%202020-01-01", "utm=x"]
    {
        assert!(!admin.list(&format!("{DEFAULT}/audit?{filter}")).await.is_empty(), "{filter}");
    }
    for (query, cause) in [
        ("audit?outcome=ok", "success, failure or denied"),
        ("audit?action=key.created", "key.create."),
        ("audit?Outcome=denied", "spelled `outcome`"),
        ("usage?from=2020-01-01", "spelled `since`"),
        ("audit?outcome=denied&outcome=success", "takes one value"),
        ("audit?since=30", "not seconds"),
        ("audit?since=2027-01-31&until=2027-01-31", "the day after"),
        ("audit?limt=1", "spelled `limit`"),
        ("sessions?user_id=a", "spelled `userId`"),
        ("audit?since=1798000000", "not seconds"),
        ("usage?until=20270131", "2027-01-31"),
        ("audit?since=2027-01-31T12:00:00+02:00", "%2B"),
        ("usage?since=2027-02-01&until=2027-01-01", "later than"),
    ] {
        assert_contains(admin.get(&format!("{DEFAULT}/{query}")).await.expect(400), cause);
    }
    for (edit, cause) in [
        (json!({"models": ["All"]}), "null allows all"),
        (json!({"origins": ["htps://app.example"]}), "not an origin"),
        (json!({"name": "a\u{2067}b"}), "direction overrides"),
    ] {
        assert_contains(admin.send("PATCH", DEFAULT, edit).await.expect(400), cause);
    }
    let seconds = json!({"name": "a", "expiresAt": 1_900_000_000});
    assert_contains(admin.send("POST", &format!("{DEFAULT}/api-keys"), seconds).await.expect(400), "not seconds");
    admin.send("PATCH", DEFAULT, json!({"name": "دفتر\u{200F} 2"})).await.ok();

    let start = json!({"device": {"label": "\u{2068}My\u{2069} \u{202E}phone"}});
    relay.decide(Kind::Grok, Some(Account::number(1)), start).await;
    assert_eq!(admin.list(&format!("{DEFAULT}/sessions")).await[0]["label"], "My phone");
}

#[tokio::test]
async fn what_an_earlier_release_stored_is_pointed_out_and_stands_in_nobodys_way() {
    let relay = Relay::with(&[("CORS_ORIGINS", "htp://b.example")]).await;
    relay.sql("UPDATE projects SET name = 'a\u{202E}b', models = '[\"ALL\"]'");
    relay.sql("INSERT INTO project_origins (origin, project_id, listed_at) VALUES ('htps://a.example', 'default', 0)");
    let told = relay.run(&["check"]).await.err;
    for slip in ["default lists htps://a.example", "CORS_ORIGINS lists htp://b.example", "a model named ALL"] {
        assert_contains(&told, slip);
    }
    let update = ["project", "update", "default", "--suspended", "--origin", "htps://a.example,https://c.example"];
    assert!(!relay.run(&update).await.ok().contains('\u{202E}'));
}
