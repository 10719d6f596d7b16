//! Logging in with GitHub, which has OAuth and no OpenID Connect.

use anyhow::{Context, Result};
use secrecy::ExposeSecret;
use url::Url;

use super::Person;
use super::flow::{Flow, fetch};
use crate::config::logins::Github;
use crate::vault::digest;

pub(super) fn authorization_url(settings: &Github, flow: &Flow) -> Result<String> {
    let more = [("scope", "user:email"), ("allow_signup", "false")];
    Ok(flow.authorization_url(settings.url.join("/login/oauth/authorize")?, &settings.client_id, &more))
}

pub(super) async fn person(http: &reqwest::Client, settings: &Github, flow: &Flow<'_>, code: &str) -> Result<Person> {
    let Github { url, client_id, client_secret } = settings;
    let client = [("client_id", client_id.as_str()), ("client_secret", client_secret.expose_secret())];
    let tokens = flow.exchange(http.post(url.join("/login/oauth/access_token")?), code, &client).await?;
    let token = tokens["access_token"].as_str().context("no access token")?;
    let get = |path: &str| fetch(http.get(format!("{}{path}", api_of(url))).bearer_auth(token));
    let user = get("/user").await.context("the user")?;
    let emails = get("/user/emails?per_page=100").await.context("the user's addresses")?;
    let mut verified = Vec::from_iter(emails.as_array().into_iter().flatten().filter(|it| it["verified"] == true));
    verified.sort_by_key(|it| it["primary"] != true);
    Ok(Person {
        // A login name can be given up and taken by someone else.
        subject: digest(url.as_str(), &user["id"].as_u64().context("no user id")?.to_string()),
        emails: verified.iter().filter_map(|it| it["email"].as_str().map(Into::into)).collect(),
        name: user["name"].as_str().or(user["login"].as_str()).map(Into::into),
        grants: None,
    })
}

fn api_of(url: &Url) -> String {
    match url.host_str() {
        Some(host) if host == "github.com" || host.ends_with(".ghe.com") => format!("https://api.{host}"),
        _ => format!("{}/api/v3", url.origin().ascii_serialization()),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_kind_of_github_has_its_api_elsewhere() {
        for (site, api) in [
            ("https://github.com", "https://api.github.com"),
            ("https://acme.ghe.com/", "https://api.acme.ghe.com"),
            ("https://git.example:8443", "https://git.example:8443/api/v3"),
        ] {
            assert_eq!(super::api_of(&site.parse().unwrap()), api);
        }
    }
}
