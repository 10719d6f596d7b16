//! What the relay counts for Prometheus. A label is a constant, a status, a manifest's id or a version, and never a
//! caller's text.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

type Labels<Value, const N: usize> = [(&'static str, Value); N];
type Counters<Value, const N: usize> = Family<Labels<Value, N>, Counter>;

pub struct Metrics {
    registry: Registry,
    requests: Family<Request, Counter>,
    durations: Family<Labels<&'static str, 1>, Histogram>,
    pub first_token: Histogram,
    pub input_tokens: Counter,
    pub output_tokens: Counter,
    pub failed_streams: Counter,
    pub open_streams: Gauge,
    pub open_connections: Gauge,
    pub refused_connections: Counter,
    pub buffered_bytes: Gauge,
    pub redis_down: Gauge,
    pub dropped_log_lines: Counter,
    refreshes: Counters<String, 2>,
    sign_ins: Counters<String, 2>,
    outdated_versions: Family<Labels<String, 4>, Gauge>,
    denials: Counters<String, 1>,
    operator_logins: Counters<&'static str, 1>,
    previous_secrets: Counters<&'static str, 1>,
}

#[derive(Clone, Debug, Eq, Hash, PartialEq, prometheus_client::encoding::EncodeLabelSet)]
struct Request {
    route: &'static str,
    status: u16,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("authai");
        macro_rules! add {
            ($name:literal, $help:literal) => {
                add!($name, $help, Default::default())
            };
            ($name:literal, $help:literal, $metric:expr) => {
                register(&mut registry, $name, $help, $metric)
            };
        }
        let tokens: Counters<&str, 1> = add!("tokens", "Tokens that providers reported");
        let operator_logins: Counters<&str, 1> = add!("operator_logins", "Operators' logins, by outcome");
        for outcome in ["success", "failure", "limited"] {
            operator_logins.get_or_create(&[("outcome", outcome)]).get();
        }
        Self {
            operator_logins,
            requests: add!("requests", "Requests, by route and status"),
            durations: add!(
                "request_duration_seconds",
                "Time to the end of a reply",
                Family::new_with_constructor(seconds as fn() -> _)
            ),
            first_token: add!("first_token_seconds", "Time to a stream's first output", seconds()),
            input_tokens: tokens.get_or_create_owned(&[("direction", "input")]),
            output_tokens: tokens.get_or_create_owned(&[("direction", "output")]),
            failed_streams: add!("failed_streams", "Streams that ended with an error event"),
            open_streams: add!("open_streams", "Model calls under way"),
            open_connections: add!("open_connections", "Callers' connections"),
            refused_connections: add!("refused_connections", "Connections over the limit"),
            buffered_bytes: add!("buffered_bytes", "Bytes that count against the limit on buffers"),
            redis_down: add!("redis_down", "1 while this relay limits alone because Redis fails"),
            dropped_log_lines: add!("dropped_log_lines", "Log lines that stderr did not take in time"),
            refreshes: add!("refreshes", "Token refreshes, by provider and outcome"),
            sign_ins: add!("sign_ins", "Sign-ins, by provider and outcome"),
            outdated_versions: add!("client_version_outdated", "1 while a provider refuses the declared version"),
            denials: add!("denials", "401s, by reason"),
            previous_secrets: add!("previous_secret_uses", "Requests that depended on a previous secret"),
            registry,
        }
    }
}

impl Metrics {
    pub fn request(&self, route: &'static str, status: u16, seconds: f64) {
        self.requests.get_or_create(&Request { route, status }).inc();
        self.durations.get_or_create(&[("route", route)]).observe(seconds);
    }

    pub fn refresh(&self, provider: &str, outcome: &'static str) {
        self.refreshes.get_or_create(&[("provider", provider.into()), ("outcome", outcome.into())]).inc();
    }

    /// Starts a provider's counters at zero, since Prometheus sees no increase in one that appears.
    pub fn expect_refreshes(&self, provider: &str) {
        for outcome in ["success", "failure", "grant_lost"] {
            self.refreshes.get_or_create(&[("provider", provider.into()), ("outcome", outcome.into())]).get();
        }
    }

    pub fn sign_in(&self, provider: &str, outcome: &'static str) {
        self.sign_ins.get_or_create(&[("provider", provider.into()), ("outcome", outcome.into())]).inc();
    }

    /// Each is a provider's id, its setting, the declared version and the wanted one.
    pub fn set_outdated_versions(&self, outdated: impl Iterator<Item = [String; 4]>) {
        self.outdated_versions.clear();
        for [provider, setting, declared, wanted] in outdated {
            let labels = [("provider", provider), ("setting", setting), ("declared", declared), ("wanted", wanted)];
            self.outdated_versions.get_or_create(&labels).set(1);
        }
    }

    /// `reason` is one of the fixed texts of a denial.
    pub fn denial(&self, reason: &str) {
        self.denials.get_or_create(&[("reason", reason.to_lowercase().replace(' ', "_"))]).inc();
    }

    pub fn operator_login(&self, outcome: &'static str) {
        self.operator_logins.get_or_create(&[("outcome", outcome)]).inc();
    }

    pub fn previous_secret(&self, secret: &'static str) {
        self.previous_secrets.get_or_create(&[("secret", secret)]).inc();
    }

    /// In the OpenMetrics text format.
    pub fn render(&self) -> String {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).expect("writing to a String succeeds");
        text
    }
}

fn register<M: prometheus_client::registry::Metric + Clone>(
    registry: &mut Registry,
    name: &str,
    help: &str,
    metric: M,
) -> M {
    registry.register(name, help, metric.clone());
    metric
}

fn seconds() -> Histogram {
    Histogram::new([0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0])
}
