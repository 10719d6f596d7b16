//! Operators, and whoever else calls the admin API.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{Answer, Api, Relay, Value, json};

pub const PASSWORD: &str = "a long enough password";

pub struct Operator {
    api: Api,
    pub token: String,
    pub refresh: Value,
}

impl Relay {
    pub async fn invite(&self, email: &str, flags: &[&str]) -> Value {
        self.json(&[&["operator", "invite", email], flags].concat()).await["token"].clone()
    }

    pub async fn accept(&self, token: &Value, password: &str) -> Answer {
        self.post("/api/auth/accept", &json!({"token": token, "password": password})).await
    }

    pub async fn log_in(&self, email: &str, password: &str) -> Answer {
        self.post("/api/auth/login", &json!({"email": email, "password": password})).await
    }

    pub fn holder_of(&self, tokens: &Value) -> Operator {
        let token = tokens["accessToken"].as_str().unwrap();
        Operator { refresh: tokens["refreshToken"].clone(), ..self.bearer(token) }
    }

    /// Someone who sends this as their bearer token.
    pub fn bearer(&self, token: &str) -> Operator {
        Operator { api: Api::new(self.url.clone()), token: token.into(), refresh: Value::Null }
    }

    pub async fn operator(&self, email: &str, flags: &[&str]) -> Operator {
        self.holder_of(&self.accept(&self.invite(email, flags).await, PASSWORD).await.ok())
    }

    /// The operator `ROLE@example.com`.
    pub async fn member(&self, project: &str, role: &str) -> Operator {
        self.operator(&format!("{role}@example.com"), &["--project", project, "--role", role]).await
    }
}

impl Operator {
    pub async fn send(&self, method: &str, path: &str, body: Value) -> Answer {
        Answer::of(self.api.request(method, path).bearer_auth(&self.token).json(&body)).await
    }

    /// Sends a request's head, waits until the relay asks for the body, does `meanwhile`, and gives the status.
    pub async fn send_slowly(&self, method: &str, path: &str, body: Value, meanwhile: impl Future) -> u16 {
        let body = body.to_string();
        let head = format!(
            "{method} {path} HTTP/1.1\r\nhost: relay\r\nauthorization: Bearer {}\r\nexpect: 100-continue\r\n\
             content-length: {}\r\nconnection: close\r\n\r\n",
            self.token,
            body.len()
        );
        let mut socket = self.api.socket(&head).await;
        let mut go_on = [0; 25];
        socket.read_exact(&mut go_on).await.unwrap();
        assert_eq!(str::from_utf8(&go_on).unwrap(), "HTTP/1.1 100 Continue\r\n\r\n");
        meanwhile.await;
        socket.write_all(body.as_bytes()).await.unwrap();
        let mut reply = String::new();
        socket.read_to_string(&mut reply).await.unwrap();
        reply[9..12].parse().unwrap()
    }

    pub async fn get(&self, path: &str) -> Answer {
        Answer::of(self.api.request("GET", path).bearer_auth(&self.token)).await
    }

    pub async fn delete(&self, path: &str) -> Answer {
        Answer::of(self.api.request("DELETE", path).bearer_auth(&self.token)).await
    }

    pub async fn list(&self, path: &str) -> Vec<Value> {
        self.get(path).await.ok()["data"].as_array().unwrap().clone()
    }

    pub async fn id(&self) -> String {
        self.get("/api/auth/me").await.ok()["id"].as_str().unwrap().into()
    }

    pub async fn is_logged_in(&self) -> bool {
        let status = self.get("/api/auth/me").await.status;
        assert!([200, 401].contains(&status), "{status}");
        status == 200
    }

    pub async fn refreshed(&self) -> Answer {
        self.api.post("/api/auth/refresh", &json!({"refreshToken": self.refresh})).await
    }
}
