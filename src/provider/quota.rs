//! What is left of a user's plan. Each vendor has a shape of its own, in which any field may be missing.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Fault, Provider, oauth};
use crate::clock::{self, Millis, SECOND};
use crate::vault::Grant;
use crate::wire::Refusal;

const MAX_LIMITS: usize = 32;
const MAX_NAME_CHARS: usize = 80;

/// Where a route tells it, and in whose shape. Copilot's routes need none.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct QuotaSource {
    path: String,
    format: Format,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    Chatgpt,
    Grok,
}

#[derive(Clone, Debug, Default, JsonSchema, Serialize)]
pub struct Quota {
    #[serde(skip_serializing_if = "Option::is_none")]
    plan: Option<String>,
    limits: Vec<Limit>,
}

#[derive(Clone, Debug, JsonSchema, Serialize)]
#[schemars(rename = "QuotaLimit")]
#[serde(rename_all = "camelCase")]
struct Limit {
    name: String,
    #[schemars(range(min = 0, max = 100))]
    used_percent: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    resets_at: Option<Millis>,
    #[serde(skip_serializing_if = "Option::is_none")]
    window_seconds: Option<i64>,
}

impl Provider {
    pub fn tells_quota(&self) -> bool {
        self.route.quota.is_some() || self.route.copilot.is_some()
    }

    pub async fn quota(&self, grant: &Grant) -> Result<Result<Quota, Refusal>, Fault> {
        let body = match &self.route.quota {
            Some(source) => self.ask_of_account(&source.path, grant, oauth::TIMEOUT).await?,
            None => {
                let answer = self.ask_github("/copilot_internal/user", grant).await?;
                if answer.done().is_ok() { Ok(answer.response.into_body()) } else { Err(answer.refusal()) }
            }
        };
        let body = match body {
            Ok(body) => serde_json::from_slice(&body).ok().filter(Value::is_object),
            Err(refusal) => return Ok(Err(refusal)),
        };
        let body = body.ok_or_else(|| Fault::transient("its answer is not a JSON object"))?;
        let mut quota = match self.route.quota.as_ref().map(|source| &source.format) {
            Some(Format::Chatgpt) => chatgpt(&body, self.clock.now()),
            Some(Format::Grok) => grok(&body["config"]),
            None => copilot(&body),
        };
        quota.limits.truncate(MAX_LIMITS);
        Ok(Ok(quota))
    }
}

impl Limit {
    fn new(name: &str, used_percent: f64, resets_at: Option<Millis>) -> Self {
        let used_percent = (used_percent.clamp(0.0, 100.0) * 100.0).round() / 100.0;
        Self { name: name.chars().take(MAX_NAME_CHARS).collect(), used_percent, resets_at, window_seconds: None }
    }
}

fn chatgpt(body: &Value, now: Millis) -> Quota {
    let limit = |name: &str, of: &Value| {
        let millis = |field: &str| (number(&of[field]).filter(|seconds| *seconds > 0.0)? as i64).checked_mul(SECOND);
        let resets_at = millis("reset_at").or_else(|| millis("reset_after_seconds")?.checked_add(now));
        Some(Limit::new(name, of["used_percent"].as_f64()?, resets_at))
    };
    let further = body["additional_rate_limits"].as_array().into_iter().flatten();
    let mut limits = Vec::new();
    for family in [body].into_iter().chain(further) {
        let label = family["limit_name"].as_str().or(family["metered_feature"].as_str()).unwrap_or_default();
        for place in ["primary", "secondary"] {
            let window = &family["rate_limit"][format!("{place}_window")];
            let window_seconds =
                number(&window["limit_window_seconds"]).map(|seconds| seconds as i64).filter(|seconds| *seconds > 0);
            // The primary window may be the short one or the long one.
            let name = format!("{label} {}", window_seconds.map_or(place.into(), window_name));
            limits.extend(limit(name.trim(), window).map(|limit| Limit { window_seconds, ..limit }));
        }
    }
    limits.extend(limit("spending", &body["spend_control"]["individual_limit"]));
    Quota { plan: plan(&body["plan_type"]), limits }
}

fn copilot(body: &Value) -> Quota {
    let dates = ["quota_reset_date_utc", "quota_reset_date", "limited_user_reset_date"];
    let resets_at = dates.iter().find_map(|field| time(&body[field]));
    let mut limits = Vec::new();
    for (name, bucket) in body["quota_snapshots"].as_object().into_iter().flatten() {
        // An entitlement of 0 is a bucket that the seat lacks, not one that is used up.
        if bucket["unlimited"] == true || bucket["entitlement"].as_f64().is_some_and(|all| all <= 0.0) {
            continue;
        }
        let left = bucket["quota_remaining"].as_f64().or(bucket["remaining"].as_f64());
        let left = bucket["percent_remaining"].as_f64().or_else(|| percent(left?, bucket["entitlement"].as_f64()?));
        limits.extend(left.map(|left| Limit::new(name, 100.0 - left, resets_at)));
    }
    // Old free seats.
    for (name, all) in body["monthly_quotas"].as_object().into_iter().flatten() {
        let left =
            body["limited_user_quotas"][name].as_f64().zip(all.as_f64()).and_then(|(left, all)| percent(left, all));
        if body["quota_snapshots"][name].is_null() {
            limits.extend(left.map(|left| Limit::new(name, 100.0 - left, resets_at)));
        }
    }
    Quota { plan: plan(&body["copilot_plan"]), limits }
}

/// Whatever is zero is left out of it.
fn grok(config: &Value) -> Quota {
    let cents = |field: &str| number(&config[field]["val"]).or(number(&config[field])).unwrap_or(0.0);
    let period = &config["currentPeriod"];
    let start = time(&period["start"]).or(time(&config["billingPeriodStart"]));
    let end = time(&period["end"]).or(time(&config["billingPeriodEnd"]));
    let window_seconds = start.zip(end).map(|(start, end)| (end - start) / SECOND).filter(|seconds| *seconds > 0);
    let included = config["creditUsagePercent"].as_f64().or(percent(cents("used"), cents("monthlyLimit")));
    let included = included.or(period.is_object().then_some(0.0));
    let on_demand = percent(cents("onDemandUsed"), cents("onDemandCap"));

    let mut limits = Vec::new();
    limits.extend(included.map(|used| Limit { window_seconds, ..Limit::new("credits", used, end) }));
    limits.extend(on_demand.map(|used| Limit::new("on-demand", used, None)));
    Quota { plan: None, limits }
}

/// JSON that is made from protocol buffers has large numbers as text.
fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.parse().ok()).filter(|number| number.is_finite())
}

fn window_name(seconds: i64) -> String {
    match seconds {
        86_400 => "daily".into(),
        604_800 => "weekly".into(),
        _ if seconds % 86_400 == 0 => format!("{}-day", seconds / 86_400),
        _ if seconds % 3600 == 0 => format!("{}-hour", seconds / 3600),
        _ => format!("{}-minute", (seconds / 60).max(1)),
    }
}

fn percent(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| 100.0 * part / whole)
}

fn plan(name: &Value) -> Option<String> {
    name.as_str().filter(|name| !name.is_empty()).map(|name| name.chars().take(MAX_NAME_CHARS).collect())
}

fn time(text: &Value) -> Option<Millis> {
    clock::parse(text.as_str()?)
}
