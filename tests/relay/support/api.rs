//! The relay's HTTP API, from the outside.

use std::time::Duration;

use http::{HeaderMap, Method};
use reqwest::RequestBuilder;
use serde_json::{Value, json};

#[derive(Clone)]
pub struct Api {
    pub url: String,
    client: reqwest::Client,
}

#[derive(Clone)]
pub struct User {
    pub jwt: String,
    pub model: String,
    key: Option<String>,
    api: Api,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Api {
    pub fn new(url: String) -> Self {
        let tls = rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
        let tls = tls
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(rustls::RootCertStore::empty())
            .with_no_client_auth();
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none());
        Self { url, client: client.timeout(Duration::from_secs(90)).build().unwrap() }
    }

    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        self.client.request(Method::from_bytes(method.as_bytes()).unwrap(), format!("{}{path}", self.url))
    }

    /// A bare connection on which `text` has been sent.
    pub async fn socket(&self, text: &str) -> tokio::net::TcpStream {
        let mut socket = tokio::net::TcpStream::connect(self.url.split_once("://").unwrap().1).await.unwrap();
        tokio::io::AsyncWriteExt::write_all(&mut socket, text.as_bytes()).await.unwrap();
        socket
    }

    pub async fn get(&self, path: &str) -> Answer {
        Answer::of(self.request("GET", path)).await
    }

    pub async fn post(&self, path: &str, body: &Value) -> Answer {
        Answer::of(self.request("POST", path).json(body)).await
    }

    pub async fn begin(&self, provider: &str) -> Value {
        self.post("/auth/start", &json!({"provider": provider})).await.ok()
    }

    pub async fn poll(&self, started: &Value) -> Answer {
        self.get(&format!("/auth/poll/{}", started["sessionId"].as_str().unwrap())).await
    }

    /// Polls, in real time, until the sign-in has ended.
    pub async fn wait(&self, started: &Value) -> Value {
        let mut answer = Value::Null;
        super::eventually("the sign-in ends", async || {
            tokio::time::sleep(Duration::from_millis(100)).await;
            answer = self.poll(started).await.ok();
            answer["status"] != "pending"
        })
        .await;
        answer
    }

    /// The user whom a finished sign-in stands for.
    #[track_caller]
    pub fn user(&self, finished: &Value, model: &str) -> User {
        let jwt = finished["jwt"].as_str().unwrap_or_else(|| panic!("not signed in: {finished}"));
        User { jwt: jwt.into(), model: model.into(), key: None, api: self.clone() }
    }
}

impl User {
    /// The same session, at another relay.
    pub fn at(&self, api: &Api) -> Self {
        Self { api: api.clone(), ..self.clone() }
    }

    pub fn using(&self, model: &str) -> Self {
        Self { model: model.into(), ..self.clone() }
    }

    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let request = self.api.request(method, path).bearer_auth(&self.jwt);
        self.key.iter().fold(request, |request, key| request.header("x-api-key", key))
    }

    /// The same session, as a backend that holds this API key forwards it.
    pub fn with_key(&self, made: &Value) -> Self {
        Self { key: Some(made["key"].as_str().unwrap().into()), ..self.clone() }
    }

    pub async fn send(&self, method: &str, path: &str) -> Answer {
        Answer::of(self.request(method, path)).await
    }

    pub async fn ask_for_token(&self, wanted: Value) -> Answer {
        Answer::of(self.request("POST", "/auth/token").json(&wanted)).await
    }

    /// The same user, with a short token.
    pub async fn short(&self, wanted: Value) -> Self {
        Self { jwt: self.ask_for_token(wanted).await.ok()["token"].as_str().unwrap().into(), ..self.clone() }
    }

    pub async fn whoami(&self) -> Answer {
        self.send("GET", "/auth/whoami").await
    }

    pub async fn id(&self) -> Value {
        self.whoami().await.ok()["user"]["id"].take()
    }

    /// The labels of the user's devices, the most recently used first.
    pub async fn devices(&self) -> Vec<String> {
        let list = self.send("GET", "/auth/sessions").await.ok();
        list["data"].as_array().unwrap().iter().map(|device| device["label"].as_str().unwrap().into()).collect()
    }

    pub async fn models(&self) -> Vec<String> {
        let list = self.send("GET", "/v1/models").await.ok();
        list["data"].as_array().unwrap().iter().map(|model| model["id"].as_str().unwrap().into()).collect()
    }

    /// A model call, with the user's model filled in.
    pub fn call(&self, path: &str, mut body: Value) -> RequestBuilder {
        body.as_object_mut().unwrap().entry("model").or_insert(json!(self.model));
        self.request("POST", path).json(&body)
    }

    /// A chat call that says hello, with these further fields.
    pub async fn chat(&self, fields: Value) -> Answer {
        Answer::of(self.call("/v1/chat/completions", hello(fields))).await
    }

    /// A Responses call that says hello, with these further fields.
    pub async fn respond(&self, mut fields: Value) -> Answer {
        fields.as_object_mut().unwrap().entry("input").or_insert(json!("hello"));
        Answer::of(self.call("/v1/responses", fields)).await
    }

    /// A Messages call that says hello, with these further fields.
    pub async fn message(&self, mut fields: Value) -> Answer {
        fields.as_object_mut().unwrap().entry("max_tokens").or_insert(json!(4096));
        Answer::of(self.call("/v1/messages", hello(fields))).await
    }

    pub async fn hello(&self) -> Answer {
        self.chat(json!({})).await
    }
}

impl Answer {
    pub async fn of(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text().await.unwrap(),
        }
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.json()
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        self.expect(200)
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// The data of each event of a stream. `[DONE]` is a string.
    #[track_caller]
    pub fn events(&self) -> Vec<Value> {
        assert_eq!((self.status, self.header("content-type")), (200, "text/event-stream"), "{}", self.text);
        let data = self.text.lines().filter_map(|line| line.strip_prefix("data: "));
        data.map(|data| if data == "[DONE]" { json!(data) } else { serde_json::from_str(data).unwrap() }).collect()
    }

    /// The text of a non-streaming chat reply.
    #[track_caller]
    pub fn said(&self) -> Value {
        self.ok()["choices"][0]["message"]["content"].take()
    }
}

pub fn hello(mut fields: Value) -> Value {
    fields.as_object_mut().unwrap().entry("messages").or_insert(json!([{"role": "user", "content": "hello"}]));
    fields
}

pub fn chat_text(chunks: &[Value]) -> String {
    chunks.iter().filter_map(|chunk| chunk["choices"][0]["delta"]["content"].as_str()).collect()
}
