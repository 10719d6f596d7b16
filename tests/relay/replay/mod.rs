//! Sends recorded replies through the relay, to a caller of each API, streaming and not.
//!
//! A folder of them has `chat/`, `responses/` and `messages/`. Each file there is one reply's body, `.sse` or `.json`. Its status
//! was 200 unless its name has `error-<status>`, and a name that ends in `-models` is a list of models.

mod said;

use std::path::Path;

use crate::support::*;
use said::Said;

const APIS: [&str; 3] = ["chat", "responses", "messages"];

#[tokio::test]
async fn our_own_samples_reach_every_caller_unchanged() {
    replay(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/replies")).await;
}

#[tokio::test]
#[ignore = "needs a folder of recordings"]
async fn recorded_replies_reach_every_caller_unchanged() {
    replay(Path::new(&std::env::var_os("RECORDINGS").expect("RECORDINGS names a folder"))).await;
}

async fn replay(folder: &Path) {
    let relay = Relay::start().await;
    let mut faults = Vec::new();
    for upstream in APIS {
        let mut files = Vec::from_iter(folder.join(upstream).read_dir().unwrap().map(|entry| entry.unwrap().path()));
        files.sort();
        assert!(!files.is_empty(), "{upstream} has no recordings");
        for file in &files {
            let found = Recording::read(upstream, file).faults(&relay).await;
            faults.extend(found.into_iter().map(|fault| format!("{}: {fault}", file.display())));
        }
        println!("{upstream}: {} recordings replayed", files.len());
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

struct Recording {
    upstream: &'static str,
    name: String,
    body: String,
    status: u16,
}

impl Recording {
    fn read(upstream: &'static str, file: &Path) -> Self {
        let name = file.file_stem().unwrap().to_str().unwrap().to_owned();
        let status = name.split("error-").skip(1).find_map(|rest| rest.get(..3)?.parse().ok()).unwrap_or(200);
        Self { upstream, name, body: std::fs::read_to_string(file).unwrap(), status }
    }

    async fn faults(&self, relay: &Relay) -> Vec<String> {
        // Copilot's simulator has a model for each API.
        let (model, path) = match self.upstream {
            "chat" => ("claude-sonnet", "/chat/completions"),
            "responses" => ("gpt-5.5", "/responses"),
            _ => ("claude-opus-5.5", "/messages"),
        };
        let (copilot, user) = (relay.of(Kind::Copilot), relay.sign_in(Kind::Copilot).await.using(model));
        if self.name.ends_with("-models") {
            copilot.script("/models", Reply::bytes(200, self.body.clone()));
            return Vec::from_iter(self.compare_models(&user.models().await));
        }
        let mut faults = Vec::new();
        for (caller, stream) in APIS.into_iter().flat_map(|caller| [(caller, false), (caller, true)]) {
            // A refused token is renewed, and the call sent once more.
            for _ in 0..if self.status == 401 { 2 } else { 1 } {
                copilot.script(path, Reply::bytes(self.status, self.body.clone()));
            }
            let answer = match caller {
                "chat" => {
                    user.chat(
                        json!({"stream": stream, "stream_options": stream.then(|| json!({"include_usage": true}))}),
                    )
                    .await
                }
                "messages" => user.message(json!({"stream": stream, "thinking": {"type": "adaptive"}})).await,
                _ => user.respond(json!({"stream": stream})).await,
            };
            let fault = if self.status == 200 { self.compare(caller, &answer) } else { self.compare_error(&answer) };
            faults.extend(fault.map(|fault| format!("to {caller}, stream {stream}: {fault}")));
        }
        faults
    }

    fn compare(&self, caller: &str, answer: &Answer) -> Option<String> {
        if answer.status != 200 {
            return Some(format!("status {}: {}", answer.status, answer.text));
        }
        let mut recorded = Said::by_provider(self.upstream, &self.body);
        if caller == "messages" && self.upstream != "messages" {
            recorded = recorded.into_messages_form(!answer.text.starts_with('{'));
        }
        let got = Said::to_caller(caller, &answer.text);
        got.map_or_else(Some, |got| got.difference(&recorded))
    }

    fn compare_error(&self, answer: &Answer) -> Option<String> {
        let recorded: Value = serde_json::from_str(&self.body).unwrap();
        let message = recorded["error"].get("message").unwrap_or(&recorded["detail"]);
        let status = if self.status == 401 { 502 } else { self.status };
        let is_same = answer.status == status && answer.json()["error"]["message"] == *message;
        (!is_same).then(|| format!("status {}: {}", answer.status, answer.text))
    }

    fn compare_models(&self, listed: &[String]) -> Option<String> {
        let recorded: Value = serde_json::from_str(&self.body).unwrap();
        let is_offered = |model: &&Value| match model["capabilities"]["type"] == "embeddings" {
            true => true,
            false => model["model_picker_enabled"] == true && model["policy"]["state"] != "disabled",
        };
        let offered = recorded["data"].as_array().unwrap().iter().filter(is_offered);
        let mut expected = Vec::from_iter(offered.map(|model| model["id"].as_str().unwrap()).chain(["auto"]));
        let mut listed = listed.to_vec();
        expected.sort_unstable();
        listed.sort_unstable();
        (listed != expected).then(|| format!("listed {listed:?}, not {expected:?}"))
    }
}

#[tokio::test]
async fn reasoning_that_is_counted_beside_the_output_is_in_the_usage_counts() {
    let relay = Relay::start().await;
    let user = relay.sign_in(Kind::Copilot).await;
    let sample = include_str!("../../fixtures/replies/chat/reasoning-counted-at-the-top.sse");
    relay.of(Kind::Copilot).script("/chat/completions", Reply::bytes(200, sample));
    let usage = user.respond(json!({})).await.ok()["usage"].take();
    assert_eq!([&usage["output_tokens"], &usage["output_tokens_details"]["reasoning_tokens"]], [202, 199]);
    assert_eq!(relay.restart(&[]).await.json(&["usage", "--until", "2200-01-01"]).await[0]["outputTokens"], 202);
}

#[tokio::test]
async fn citations_that_are_bare_urls_or_only_announced_arrive_complete() {
    let relay = Relay::start().await;
    let (copilot, user) = (relay.of(Kind::Copilot), relay.sign_in(Kind::Copilot).await);
    let url = "https://example.com/a";
    let complete = json!({"url": url, "title": url, "start_index": 0, "end_index": 0});

    let choice = json!({"message": {"content": "Yes."}, "finish_reason": "stop"});
    copilot.script("/chat/completions", Reply::json(200, json!({"choices": [choice], "citations": [url, 7]})));
    let mut annotations = user.respond(json!({})).await.ok()["output"][0]["content"][0]["annotations"].take();
    assert_eq!(annotations[0].as_object_mut().unwrap().remove("type").unwrap(), "url_citation");
    assert_eq!(annotations, json!([complete]));

    let events = [
        json!({"type": "response.output_text.delta", "delta": "Yes."}),
        json!({"type": "response.output_text.annotation.added", "annotation": {"type": "url_citation", "url": url}}),
        json!({"type": "response.completed"}),
    ];
    copilot.script("/responses", Reply::events(&events));
    let annotations = user.using("gpt-5.5").hello().await.ok()["choices"][0]["message"]["annotations"].take();
    assert_eq!(annotations, json!([{"type": "url_citation", "url_citation": complete}]));
}
