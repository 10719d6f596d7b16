//! Turns a provider's error, whatever its shape, into OpenAI's.
//!
//! The status is never 401, which to a caller means "sign in again", and no HTML is passed on.

use http::header::RETRY_AFTER;
use http::{HeaderMap, StatusCode};

use super::json::{Json, Object};
use crate::clock::{Millis, SECOND, unix_millis, whole_seconds};
use crate::config::text;
use crate::error::{Allowance, ApiError};

/// An HTTP error from a provider.
#[derive(Debug)]
pub struct Refusal {
    /// The provider's own status.
    pub status: StatusCode,
    pub error: ApiError,
    /// A web page, from a bot check or a gateway, and so no word of the provider's API.
    pub is_page: bool,
    /// Whether another token might be accepted.
    pub blames_token: bool,
    /// Whether the declared client version is too old.
    pub blames_version: bool,
}

/// What the many shapes have to say.
#[derive(Default)]
struct Fields {
    message: Option<String>,
    kind: Option<String>,
    code: Option<String>,
    param: Option<String>,
    wait: Option<Millis>,
    plan_type: Option<String>,
    resets_at: Option<i64>,
}

impl Refusal {
    pub fn new(status: StatusCode, headers: &HeaderMap, body: &[u8], now: Millis) -> Self {
        let text = readable(body);
        let is_page = text.starts_with('<') || headers.contains_key("cf-mitigated");
        let mut fields = match Json::parse(&text) {
            _ if is_page => Fields::default(),
            Some(json) => Fields::read(&json, now),
            None if text.starts_with(['{', '[']) => Fields::default(),
            None => Fields { message: Some(text), ..Fields::default() },
        };
        fields.wait = retry_after(headers, now).or(fields.wait);

        let says = |marker| fields.says(marker);
        let (ours, blames_token) = match status.as_u16() {
            401 if says("does not belong to this connection") => (StatusCode::BAD_REQUEST, false),
            401 if says("region") => (StatusCode::FORBIDDEN, false),
            401 | 421 => (StatusCode::BAD_GATEWAY, true),
            403 if says("bad-credentials") || says("token expired") => (StatusCode::BAD_GATEWAY, true),
            403 if is_page => (StatusCode::SERVICE_UNAVAILABLE, false),
            _ => (fitting(status), false),
        };
        let silent = if is_page { "a web page, which may be a bot check" } else { "no explanation" };
        let error = fields.into_error(ours, &format!("The provider answered {} with {silent}.", status.as_u16()));
        let blames_version = !is_page && (status == 426 || status == 400 && asks_for_newer_version(&error.message));
        Self { status, error, is_page, blames_token, blames_version }
    }

    /// Whether the message has this word in it.
    pub fn mentions(&self, field: &str) -> bool {
        self.error.message.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == field)
    }

    /// Whether it is a 400 that names `field`, or that says no more than its status.
    pub fn may_blame(&self, field: &str) -> bool {
        let message = self.error.message.trim();
        let is_bare = message.eq_ignore_ascii_case("bad request") || message.ends_with("no explanation.");
        self.status == 400 && (is_bare || self.mentions(field))
    }

    /// Whether the provider says that it does not take `field` at all, as opposed to a value out of range.
    pub fn rejects(&self, field: &str) -> bool {
        let ApiError { message, code, param, .. } = &self.error;
        let code = code.as_deref().unwrap_or_default();
        let text = format!("{code} {message}").to_lowercase();
        let unwanted =
            ["unsupported", "not support", "unknown param", "unknown_param", "unrecognized", "is deprecated"];
        // Providers spell one field `reasoning.effort`, `reasoning_effort` and `reasoningEffort`.
        let letters = |name: &str| name.replace(['_', '.'], "").to_lowercase();
        let names = |word: &str| letters(word) == letters(field);
        let words: Vec<_> = message.split([' ', ',', ':', ';']).filter(|word| !word.is_empty()).collect();
        let in_message = || {
            (0..words.len()).any(|at| {
                // A name such as `user` is a plain word too, so it counts only when it is marked as a name.
                let follows_label =
                    at > 0 && ["parameter", "argument", "supplied", "supported"].contains(&words[at - 1]);
                let marked = follows_label || field.contains(['_', '.']) || words[at].starts_with(['\'', '"', '`']);
                marked && names(words[at].trim_matches(['\'', '"', '`']).trim_end_matches(['\'', '"', '`', '.']))
            })
        };
        let named = param.as_deref().map_or_else(in_message, names);
        matches!(self.status.as_u16(), 400 | 422)
            && (code.strip_prefix("invalid_").is_some_and(names) && names("reasoning_effort")
                || named && unwanted.iter().any(|phrase| text.contains(phrase)))
    }
}

/// ChatGPT's "The 'name' model requires a newer version of Codex". Other errors quote the caller's text, which must
/// not be able to raise the alarm, so the sentence has to start so and to name one model.
fn asks_for_newer_version(message: &str) -> bool {
    let Some((subject, rest)) = message.split_once(" requires a newer version") else { return false };
    let is_model = matches!(Vec::from_iter(subject.split(' '))[..], ["The", _, "model"] | ["This" | "The", "model"]);
    is_model && (rest.starts_with(" of ") || rest.starts_with('.') || rest.is_empty()) && !rest.contains("' model")
}

/// An error that came inside a 200 reply, where only its code can tell the status.
pub(super) fn from_event(event: Object, now: Millis) -> ApiError {
    let fields = Fields::read(&event.into(), now);
    let marked = |markers: &[&str]| {
        let names = [&fields.code, &fields.kind].into_iter().flatten();
        names.into_iter().any(|name| markers.iter().any(|marker| name.contains(marker)))
    };
    let status = if let Some(status) = fields.code.as_deref().and_then(|code| code.parse().ok()) {
        fitting(status)
    } else if marked(&["rate_limit", "slow_down", "quota", "usage_", "usage-", "spending-limit"]) {
        StatusCode::TOO_MANY_REQUESTS
    } else if marked(&["overloaded", "unavailable"]) {
        StatusCode::SERVICE_UNAVAILABLE
    } else if marked(&["invalid", "context_length", "tokens_exceeded", "policy", "content_filter"]) {
        StatusCode::BAD_REQUEST
    } else {
        StatusCode::BAD_GATEWAY
    };
    fields.into_error(status, "The provider failed while it was answering.")
}

/// A status that is about the caller's request or plan passes. One about the relay's hop is a 502.
fn fitting(status: StatusCode) -> StatusCode {
    match status.as_u16() {
        400 | 402..=404 | 409 | 413 | 422 | 429 | 451 | 503 | 504 => status,
        408 | 524 => StatusCode::GATEWAY_TIMEOUT,
        529 => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::BAD_GATEWAY,
    }
}

impl Fields {
    fn read(json: &Json, now: Millis) -> Self {
        let json = json.array().and_then(|items| items.into_iter().next()).unwrap_or_else(|| json.clone());
        let Some(outer) = json.object() else {
            return Self { message: json.str().map(Into::into), ..Self::default() };
        };
        let inner = ["error", "detail", "error_details"].iter().find_map(|name| outer.object(name));
        let inner = inner.or_else(|| outer.objects("detail").next()).unwrap_or_default();
        let text = |names: &[&str]| {
            let mut values = [&inner, &outer].into_iter().flat_map(|from| names.iter().map(|name| from.str(name)));
            values.find_map(|value| value.filter(|text| !text.is_empty())).map(String::from)
        };
        let number = |name| inner.int(name).or(outer.int(name));

        let message = text(&["message", "msg", "error_description", "error", "detail"]);
        let embedded = message.as_deref().and_then(|text| text.split_once("[WKE=")?.1.split_once(']'));
        let code = embedded.map(|(slug, _)| slug.to_owned());
        let code = code.or_else(|| inner.object("details")?.str("error_code").map(String::from));
        let code = code.or(text(&["code", "notification_id"])).or(number("code").map(|n| n.to_string()));
        let resets_at = number("resets_at").map(|at| at.saturating_mul(SECOND).saturating_sub(now));
        let resets_in = number("resets_in_seconds").map(|seconds| seconds.saturating_mul(SECOND));
        Self {
            wait: resets_in.or(resets_at).or(message.as_deref().and_then(delay_in_message)),
            kind: text(&["type"]).filter(|kind| kind != "error"),
            param: text(&["param"]),
            plan_type: text(&["plan_type"]),
            resets_at: number("resets_at"),
            code,
            message,
        }
    }

    fn says(&self, marker: &str) -> bool {
        [&self.code, &self.message].into_iter().flatten().any(|text| text.to_lowercase().contains(marker))
    }

    fn into_error(self, status: StatusCode, silent: &str) -> ApiError {
        let is_name = |text: &String| text.len() <= 100 && !text.contains([' ', '<']);
        let kind = self.kind.filter(is_name);
        let code = self.code.filter(is_name);
        let is_markup = |text: &str| {
            ["<html", "<!doctype", "<body", "<script", "</h1>", "</p>", "</div>"]
                .iter()
                .any(|tag| text.to_lowercase().contains(tag))
        };
        let message = match (self.message.filter(|text| !text.is_empty() && !is_markup(text)), &code) {
            (Some(text), _) => text,
            (None, Some(code)) => format!("The provider refused: {code}."),
            (None, None) => silent.to_owned(),
        };
        let error =
            ApiError::new(status, code.as_ref().or(kind.as_ref()).map_or("provider_error", |code| code), message);
        let allowance = Allowance { plan_type: self.plan_type.filter(is_name), resets_at: self.resets_at };
        let tells_allowance = allowance.plan_type.is_some() || allowance.resets_at.is_some();
        ApiError {
            allowance: tells_allowance.then(|| Box::new(allowance)),
            kind: kind.unwrap_or(error.kind),
            param: self.param.filter(is_name),
            retry_after: self.wait.map(whole_seconds),
            ..error
        }
    }
}

/// The body as text: UTF-8, UTF-16 or Latin-1. Empty if it is none of them.
fn readable(body: &[u8]) -> String {
    let latin1 = || body.iter().copied().map(char::from).collect();
    let text: String = text::decode(body).map_or_else(|_| latin1(), |text| text.to_string());
    let binary = text.contains(|c: char| c.is_control() && !c.is_ascii_whitespace());
    if binary { String::new() } else { text.trim().to_owned() }
}

/// `Retry-After`, which is a number of seconds or a date (RFC 9110, 10.2.3).
fn retry_after(headers: &HeaderMap, now: Millis) -> Option<Millis> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    match text.parse::<f64>() {
        Ok(seconds) => Some((seconds * 1000.0) as Millis),
        Err(_) => httpdate::parse_http_date(text).ok().map(|date| unix_millis(date) - now),
    }
}

/// The delay in "Please try again in 1.5s", "in 20ms", "in 6m0s" or "in 35 seconds".
fn delay_in_message(message: &str) -> Option<Millis> {
    let (_, mut rest) = message.split_once("again in ")?;
    let units = [("ms", 1.0), ("s", 1e3), ("m", 6e4), ("h", 3.6e6)];
    let parts = std::iter::from_fn(|| {
        let (number, unit) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.')?);
        let (after, scale) =
            units.iter().find_map(|(name, scale)| Some((unit.trim_start().strip_prefix(name)?, scale)))?;
        rest = after;
        Some(number.parse::<f64>().ok()? * scale)
    });
    parts.reduce(|sum, part| sum + part).map(|delay| delay as Millis)
}
