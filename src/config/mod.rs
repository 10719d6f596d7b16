//! Settings, checked once at start-up. A bad value is an error that names the setting and the fix.

mod command;
mod database;
mod dotenv;
pub mod logins;
mod secret;
mod secrets;
pub mod secrets_file;
pub mod smtp;
mod source;
pub mod text;
pub mod urls;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use ipnet::IpNet;
use secrecy::{ExposeSecret, SecretString};
use tracing::level_filters::LevelFilter;
use url::Url;

pub use database::Database;
pub use secret::{Purpose, Secret};
pub use secrets::Secrets;
pub use source::Source;

use crate::clock::{DAY, Millis, SECOND};

/// What the name of every setting starts with.
pub const PREFIX: &str = "AUTH_AI_";
/// The relay's own name, as providers and callers see it.
pub const NAME: &str = env!("CARGO_PKG_NAME");
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Environment {
    Development,
    Production,
}

/// Every setting but the secrets, which can be reloaded, and those of each provider.
#[derive(Debug)]
pub struct Settings {
    pub environment: Environment,
    pub listen: SocketAddr,
    pub public_url: Option<Url>,
    pub tls: Option<TlsFiles>,
    /// The listener that asks for a client certificate.
    pub mtls: Option<(SocketAddr, TlsFiles)>,
    pub metrics: Option<SocketAddr>,
    pub database: Database,
    pub redis_url: Option<SecretString>,
    pub originator: String,
    pub jwt_lifetime: Millis,
    pub cors_origins: Vec<String>,
    pub rate_limit_ip: i64,
    pub rate_limit_user: i64,
    pub trusted_proxies: Vec<IpNet>,
    /// The private networks that projects' webhooks may lead to in production.
    pub webhook_networks: Vec<IpNet>,
    pub limits: Limits,
    pub shutdown_delay: Duration,
    pub drain: Duration,
    pub heartbeat: Duration,
    pub providers_dir: Option<PathBuf>,
    pub playground: bool,
    pub logins: logins::Logins,
    pub smtp: Option<smtp::Smtp>,
    /// How old an audit event must be to be archived.
    pub audit_min_age: Millis,
    pub log: LevelFilter,
}

#[derive(Clone, Debug)]
pub struct TlsFiles {
    /// What the names of their settings start with.
    pub setting: &'static str,
    pub certificate: PathBuf,
    pub key: PathBuf,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub body_bytes: usize,
    pub buffered_bytes: usize,
    pub connections: usize,
    /// 0 is no limit.
    pub streams_per_user: usize,
}

impl Settings {
    pub fn load(source: &Source) -> Result<Self> {
        let environment = environment(source)?;
        let lifetime = number(source, "JWT_LIFETIME_SECONDS", 1..=315_360_000, 1_209_600)?;
        let settings = Self {
            environment,
            listen: listen(source, environment)?,
            public_url: source.parse(
                "PUBLIC_URL",
                "an http:// or https:// URL with no user name or query",
                |text| {
                    Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && urls::is_bare(url))
                },
            )?,
            tls: tls(source, "TLS")?,
            mtls: mtls(source)?,
            metrics: address(source, "METRICS_ADDR")?,
            database: Database::load(source)?,
            redis_url: source.secret("REDIS_URL")?.filter(|url| !url.expose_secret().is_empty()),
            originator: originator(source)?,
            jwt_lifetime: Millis::from(lifetime) * SECOND,
            cors_origins: list(
                source,
                "CORS_ORIGINS",
                "origins separated by commas, such as https://app.example, with no path and no *",
                urls::origin,
            )?,
            rate_limit_ip: number(source, "RATE_LIMIT_IP", 0..=u32::MAX, 100)?.into(),
            rate_limit_user: number(source, "RATE_LIMIT_USER", 0..=u32::MAX, 300)?.into(),
            trusted_proxies: list(
                source,
                "TRUSTED_PROXIES",
                "networks separated by commas, such as 10.0.0.0/8",
                network,
            )?,
            webhook_networks: list(
                source,
                "WEBHOOK_ALLOWED_NETWORKS",
                "networks separated by commas, such as 10.0.0.0/8",
                network,
            )?,
            limits: limits(source)?,
            shutdown_delay: Duration::from_secs(number(source, "SHUTDOWN_DELAY_SECONDS", 0..=3600, 0)?.into()),
            drain: Duration::from_secs(number(source, "DRAIN_SECONDS", 0..=86_400, 30)?.into()),
            heartbeat: Duration::from_secs(number(source, "HEARTBEAT_SECONDS", 1..=3600, 15)?.into()),
            providers_dir: source.get("PROVIDERS_DIR").map(PathBuf::from),
            logins: logins::Logins::load(source)?,
            smtp: smtp::Smtp::load(source)?,
            audit_min_age: Millis::from(number(source, "AUDIT_MIN_AGE_DAYS", 0..=36_500, 0)?) * DAY,
            playground: switch(source, "PLAYGROUND")?.unwrap_or(environment == Environment::Development),
            log: source
                .parse("LOG", "error, warn, info, debug or trace", |text| text.parse().ok())?
                .unwrap_or(LevelFilter::INFO),
        };
        ensure!(
            settings.smtp.is_none() || settings.public_url.is_some() || environment == Environment::Development,
            "{PREFIX}SMTP_URL needs {PREFIX}PUBLIC_URL, or the links that are mailed would lead nowhere"
        );
        Ok(settings)
    }

    /// Whether the origin is one of `CORS_ORIGINS` or the relay's own, which no tenant can take.
    pub fn reserves_origin(&self, origin: &str) -> bool {
        self.cors_origins.iter().any(|listed| listed == origin)
            || self.public_url.as_ref().is_some_and(|url| url.origin().ascii_serialization() == origin)
    }
}

/// A CIDR, or one address.
pub fn network(text: &str) -> Option<IpNet> {
    let network = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))?;
    // Callers' addresses are compared in their IPv4 form, where they have one.
    match (network.addr().to_canonical(), network) {
        (IpAddr::V4(address), IpNet::V6(_)) => IpNet::new(address.into(), network.prefix_len().checked_sub(96)?).ok(),
        _ => Some(network),
    }
}

/// The folder that a file is in, which for a bare name is the working one.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn environment(source: &Source) -> Result<Environment> {
    let parsed = source.parse("ENV", "development or production", |text| match text.to_ascii_lowercase().as_str() {
        "development" => Some(Environment::Development),
        "production" => Some(Environment::Production),
        _ => None,
    })?;
    Ok(parsed.unwrap_or(Environment::Development))
}

fn listen(source: &Source, environment: Environment) -> Result<SocketAddr> {
    let host = source.parse("HOST", "an IP address with no port, such as 127.0.0.1 or 0.0.0.0", |text| {
        match text.trim_matches(['[', ']']) {
            "localhost" => Some(Ipv4Addr::LOCALHOST.into()),
            address => address.parse::<IpAddr>().ok(),
        }
    })?;
    let host = host.unwrap_or(match environment {
        Environment::Development => Ipv4Addr::LOCALHOST.into(),
        Environment::Production => Ipv4Addr::UNSPECIFIED.into(),
    });
    let port = source.parse("PORT", "a port number from 0 to 65535", |text| text.parse().ok())?;
    Ok(SocketAddr::new(host, port.unwrap_or(3000)))
}

fn address(source: &Source, name: &str) -> Result<Option<SocketAddr>> {
    let parse = |text: &str| text.replace("localhost", "127.0.0.1").parse().ok();
    source.parse(name, "an IP address and a port, such as 127.0.0.1:9464", parse)
}

fn tls(source: &Source, setting: &'static str) -> Result<Option<TlsFiles>> {
    let get = |end: &str| source.get(&format!("{setting}_{end}"));
    let path = |name: &str| get(name).or(get(&format!("{name}_FILE"))).map(PathBuf::from);
    match (path("CERT"), path("KEY")) {
        (Some(certificate), Some(key)) => Ok(Some(TlsFiles { setting, certificate, key })),
        (None, None) => Ok(None),
        _ => bail!("{PREFIX}{setting}_CERT and {PREFIX}{setting}_KEY go together; set both, or neither"),
    }
}

fn mtls(source: &Source) -> Result<Option<(SocketAddr, TlsFiles)>> {
    match (address(source, "MTLS_ADDR")?, tls(source, "MTLS")?.or(tls(source, "TLS")?)) {
        (Some(_), None) => {
            bail!("{PREFIX}MTLS_ADDR needs {PREFIX}MTLS_CERT and {PREFIX}MTLS_KEY, or those of {PREFIX}TLS_CERT")
        }
        (address, files) => Ok(address.zip(files)),
    }
}

fn limits(source: &Source) -> Result<Limits> {
    let body_bytes = number(source, "MAX_BODY_BYTES", 1..=1 << 30, 32 << 20)?;
    // A body counts twice: as it came, and as the copy that may be sent on.
    let least = 2 * body_bytes;
    Ok(Limits {
        body_bytes: body_bytes as usize,
        buffered_bytes: number(source, "MAX_BUFFERED_BYTES", least..=u32::MAX, least.max(512 << 20))? as usize,
        connections: number(source, "MAX_CONNECTIONS", 1..=u32::MAX, 20_000)? as usize,
        streams_per_user: number(source, "MAX_STREAMS_PER_USER", 0..=u32::MAX, 100)? as usize,
    })
}

fn originator(source: &Source) -> Result<String> {
    let expected = "at most 64 printable ASCII characters, since it is sent in a header";
    let parsed = source.parse("ORIGINATOR", expected, |text| {
        let printable = text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        (printable && text.len() <= 64).then(|| text.to_owned())
    })?;
    Ok(parsed.unwrap_or_else(|| NAME.to_owned()))
}

fn list<T>(source: &Source, name: &str, expected: &str, parse: fn(&str) -> Option<T>) -> Result<Vec<T>> {
    let parsed = source.parse(name, expected, |text| {
        let items = text.split(|c: char| c == ',' || c.is_whitespace());
        items.filter(|item| !item.is_empty()).map(parse).collect()
    })?;
    Ok(parsed.unwrap_or_default())
}

fn number(source: &Source, name: &str, range: RangeInclusive<u32>, default: u32) -> Result<u32> {
    let expected = format!("a whole number from {} to {}, in digits alone", range.start(), range.end());
    let parsed = source.parse(name, &expected, |text| text.parse().ok().filter(|n| range.contains(n)))?;
    Ok(parsed.unwrap_or(default))
}

fn switch(source: &Source, name: &str) -> Result<Option<bool>> {
    source.parse(name, "true or false", |text| match text.to_ascii_lowercase().as_str() {
        "true" | "1" | "on" | "yes" => Some(true),
        "false" | "0" | "off" | "no" => Some(false),
        _ => None,
    })
}
