//! Reads a `postgres://` URL as libpq does. An option that the relay cannot honour is refused by its name.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls;
use crate::config::NAME;

/// For each address, unless the URL says otherwise. A dead one must leave time for the next.
const CONNECT_SECONDS: u64 = 2;

/// Those that the driver knows by libpq's names.
const PASSED_ON: &[&str] = &[
    "user",
    "password",
    "dbname",
    "options",
    "application_name",
    "channel_binding",
    "sslnegotiation",
    "keepalives",
    "keepalives_idle",
    "keepalives_interval",
    "keepalives_retries",
    "tcp_user_timeout",
];

/// Those that change nothing, or that ask for what the relay does anyway, with the values for which that is so.
const HARMLESS: &[(&str, &[&str])] = &[
    ("target_session_attrs", &["any", "primary", "read-write"]),
    ("gssencmode", &["disable", "prefer"]),
    ("gssdelegation", &["0"]),
    ("sslcompression", &["0", "1"]),
    ("sslcertmode", &["allow"]),
    ("client_encoding", &["utf8", "utf-8", "unicode", "auto"]),
    ("replication", &["0", "false", "off", "no"]),
];

/// By name. Each is taken out as it is understood.
pub struct Options(BTreeMap<String, String>);

/// Where to connect, and how.
pub struct Target {
    /// One for each host, in the order in which they are tried.
    pub hosts: Vec<Config>,
    pub tls: MakeRustlsConnect,
}

pub fn parse(url: &str) -> Result<Target> {
    let mut options = Options::read(url)?;
    let (mode, tls) = tls::configure(&mut options)?;
    let places = places(&mut options)?;
    let seconds: Option<i64> = options.parsed("connect_timeout")?;
    let seconds = seconds.filter(|seconds| *seconds > 0).map_or(CONNECT_SECONDS, |seconds| seconds.min(3600) as u64);
    let is_shuffled = options.one_of("load_balance_hosts", &["disable", "random"])? == Some("random");
    let shared = shared_settings(&mut options)?;
    if let Some(name) = options.0.keys().next() {
        // A password that was not percent-encoded could end up here.
        ensure!(name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_'), malformed());
        bail!("the relay does not take the option {name}; leave it out");
    }

    let mut hosts = Vec::new();
    for place in places {
        let mut config: Config = format!("{shared} {place}").parse().map_err(|_| malformed())?;
        let is_local = place.starts_with("host='/");
        config.ssl_mode(if is_local { SslMode::Disable } else { mode }).connect_timeout(Duration::from_secs(seconds));
        hosts.push(config);
    }
    if is_shuffled {
        hosts.sort_by_cached_key(|_| crate::vault::random::<8>());
    }
    Ok(Target { hosts, tls })
}

impl Options {
    fn read(url: &str) -> Result<Self> {
        let rest = url.split_once("://").ok_or_else(malformed)?.1;
        let (credentials, rest) =
            rest.split_once('@').filter(|(before, _)| !before.contains('/')).unwrap_or(("", rest));
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (servers, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) = servers.split(',').map(host_and_port).unzip();
        let hosts = hosts.join(",");
        let ports = ports.join(",");

        let mut pairs =
            vec![("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", database)];
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            pairs.push(match pair {
                "ssl=true" | "requiressl=1" => ("sslmode", "require"),
                "requiressl=0" => ("sslmode", "prefer"),
                _ => pair.split_once('=').ok_or_else(malformed)?,
            });
        }
        let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8().map_err(|_| malformed());
        let mut options = BTreeMap::new();
        for (name, value) in pairs {
            options.insert(decoded(name)?.into_owned(), decoded(value)?.into_owned());
        }
        options.retain(|_, value| !value.is_empty());
        Ok(Self(options))
    }

    pub fn take(&mut self, name: &str) -> Option<String> {
        self.0.remove(name)
    }

    pub fn one_of<'a>(&mut self, name: &str, values: &[&'a str]) -> Result<Option<&'a str>> {
        let known = |given: String| values.iter().copied().find(|value| value.eq_ignore_ascii_case(&given));
        let refusal = || format!("for the relay, the option {name} must be {}", values.join(" or "));
        self.take(name).map(|given| known(given).with_context(refusal)).transpose()
    }

    fn parsed<T: std::str::FromStr>(&mut self, name: &str) -> Result<Option<T>> {
        self.take(name).map(|value| value.trim().parse().map_err(|_| bad_value(name))).transpose()
    }
}

fn host_and_port(server: &str) -> (&str, &str) {
    match server.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((address, port)) => (address, port.trim_start_matches(':')),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}

/// Each host's own settings, in the driver's `name='value'` form.
fn places(options: &mut Options) -> Result<Vec<String>> {
    let [hosts, addresses, ports] = ["host", "hostaddr", "port"].map(|name| options.take(name).unwrap_or_default());
    let [hosts, addresses, ports] = [&hosts, &addresses, &ports].map(|list| Vec::from_iter(list.split(',')));
    let count = hosts.len().max(addresses.len());
    ensure!([1, count].contains(&ports.len()), "the option port must have one value, or one for each host");
    let place = |at: usize| {
        let [host, address] = [&hosts, &addresses].map(|list| list.get(at).copied().filter(|item| !item.is_empty()));
        let port = Some(ports[at % ports.len()]).filter(|port| !port.is_empty()).unwrap_or("5432");
        // What stands where the port should may be the start of a password.
        let port: u16 = port.parse().map_err(|_| anyhow!("its port is not a number; {}", malformed()))?;
        let folder = || ["/var/run/postgresql", "/tmp"].into_iter().find(|folder| Path::new(folder).exists());
        let host = setting("host", host.or(address).or_else(folder).unwrap_or("localhost"))?;
        let address = address.map(|address| setting("hostaddr", address)).transpose()?.unwrap_or_default();
        Ok(format!("{host} {address} port={port}"))
    };
    (0..count).map(place).collect()
}

fn shared_settings(options: &mut Options) -> Result<String> {
    for (name, values) in HARMLESS {
        options.one_of(name, values)?;
    }
    // They matter only to Kerberos, which the relay does not speak.
    options.0.retain(|name, _| name != "krbsrvname" && name != "gsslib");
    let fallback = options.take("fallback_application_name").unwrap_or(NAME.into());
    options.0.entry("application_name".into()).or_insert(fallback);

    let count: Option<u32> = options.parsed("keepalives_count")?;
    let mut settings =
        Vec::from_iter(count.filter(|count| *count > 0).map(|count| format!("keepalives_retries={count}")));
    for name in PASSED_ON {
        settings.extend(options.take(name).map(|value| setting(name, &value)).transpose()?);
    }
    Ok(settings.join(" "))
}

fn setting(name: &str, value: &str) -> Result<String> {
    let setting = format!("{name}='{}'", value.replace('\\', "\\\\").replace('\'', "\\'"));
    setting.parse::<Config>().map(|_| setting).map_err(|_| bad_value(name))
}

fn bad_value(name: &str) -> anyhow::Error {
    anyhow!("the option {name} has a value that Postgres does not take")
}

fn malformed() -> anyhow::Error {
    anyhow!("it is not a URL that Postgres takes; write each option as name=value, and percent-encode the password")
}

#[cfg(test)]
mod tests {
    use tokio_postgres::config::Host;

    use super::*;

    #[test]
    fn a_url_is_split_as_libpq_splits_it() {
        let hosts = parse("postgresql://a%40b:p?'\\%2F+@one,[::1]:6432/d%20b?keepalives_count=3&user=").unwrap().hosts;
        let places = Vec::from_iter(hosts.iter().map(|host| (host.get_hosts()[0].clone(), host.get_ports()[0])));
        assert_eq!(places, [(Host::Tcp("one".into()), 5432), (Host::Tcp("::1".into()), 6432)]);
        assert_eq!((hosts[1].get_user(), hosts[1].get_password()), (None, Some(&b"p?'\\/+"[..])));
        assert_eq!((hosts[1].get_dbname(), hosts[1].get_keepalives_retries()), (Some("d b"), Some(3)));

        let host = parse("postgres://one:1/db?host=/run/pg&port=2&port=3&sslmode=require").unwrap().hosts.remove(0);
        assert_eq!((host.get_hosts(), host.get_ports()), (&[Host::Unix("/run/pg".into())][..], &[3][..]));
        assert_eq!(host.get_ssl_mode(), SslMode::Disable);
    }

    #[test]
    fn a_refusal_names_the_option_and_never_the_password() {
        let refusal = |url: &str| format!("{:#}", parse(url).err().unwrap());
        for option in [
            "service=x",
            "gssencmode=require",
            "target_session_attrs=standby",
            "keepalives_count=many",
            "keepalives_idle=x",
            "connect_timeout=x",
            "sslmode=on",
            "sslcert=missing.pem",
            "sslkey=alone.pem",
            "sslpassword=hunter2",
            "port=1,2",
            "pgbouncer=true",
        ] {
            let said = refusal(&format!("postgres://me:hunter2@host/db?{option}"));
            assert!(said.contains(option.split('=').next().unwrap()) && !said.contains("hunter2"), "{said}");
        }
        for password in ["hunter2/", "1/?hunter2", "1/?hunter2=="] {
            let said = refusal(&format!("postgres://me:{password}@host/db"));
            assert!(said.contains("percent-encode") && !said.contains("hunter2"), "{said}");
        }
    }
}
