//! The rules for URLs and origins that an operator writes.

use url::{Host, Url};

pub const BASE_URL: &str = "an https:// URL (http:// for loopback only) with no user name, query or fragment";

/// A URL that paths are appended to and tokens are sent to.
pub fn base_url(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok()?;
    (is_private_channel(&url) && is_bare(&url)).then_some(url)
}

pub fn is_bare(url: &Url) -> bool {
    url.username().is_empty() && url.password().is_none() && url.query().is_none() && url.fragment().is_none()
}

/// Whether what is sent to `url` is hidden from the network.
pub fn is_private_channel(url: &Url) -> bool {
    let no_credentials = url.username().is_empty() && url.password().is_none();
    no_credentials && (url.scheme() == "https" || url.scheme() == "http" && is_loopback(url))
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// An origin as a browser sends it: lower case, with no default port and no trailing slash.
pub fn origin(text: &str) -> Option<String> {
    let url = Url::parse(text).ok()?;
    let host = url.host_str().filter(|host| !host.contains('*'))?.to_ascii_lowercase();
    let bare = matches!(url.path(), "" | "/") && is_bare(&url);
    // Browser extensions and desktop shells have schemes of their own.
    bare.then(|| match url.port() {
        Some(port) => format!("{}://{host}:{port}", url.scheme()),
        None => format!("{}://{host}", url.scheme()),
    })
}

/// Whether no browser would send this origin, though it has the form of one.
pub fn is_mistyped(origin: &str) -> bool {
    let (scheme, host) = origin.split_once("://").unwrap_or_default();
    let is_near = |web: &str| strsim::osa_distance(scheme, web) <= 2;
    let has_odd_scheme = matches!(scheme, "ws" | "wss" | "file") || is_near("http") || is_near("https");
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"-._:[]".contains(&byte);
    has_odd_scheme && !matches!(scheme, "http" | "https") || !host.bytes().all(is_plain) || host.contains("..")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_http_is_for_loopback_only() {
        for good in ["https://a.example/v1", "http://127.0.0.1:9", "http://[::1]/", "http://localhost"] {
            assert!(base_url(good).is_some(), "{good}");
        }
        for bad in [
            "http://a.example",
            "http://localhost.a.example",
            "http://127.0.0.1@a.example",
            "https://u:p@a.example",
            "https://a.example?x",
            "ftp://localhost",
            "a.example",
        ] {
            assert!(base_url(bad).is_none(), "{bad}");
        }
    }

    #[test]
    fn a_slip_in_an_origin_is_told_from_an_apps_own_scheme() {
        for slip in
            ["htps://a", "htttps://a", "hptts://a", "htp://a", "wss://a", "https://a;", "https://a,b", "https://a..b"]
        {
            assert!(is_mistyped(&origin(slip).unwrap()), "{slip}");
        }
        for good in ["http://[::1]:80", "https://bücher.example", "app://.", "tauri://localhost", "moz-extension://a-1"]
        {
            assert!(!is_mistyped(&origin(good).unwrap()), "{good}");
        }
        assert_eq!(origin("Capacitor://LocalHost").unwrap(), "capacitor://localhost");
    }

    #[test]
    fn an_origin_is_spelled_as_a_browser_sends_it() {
        assert_eq!(origin("HTTPS://App.Example:443/").unwrap(), "https://app.example");
        assert_eq!(origin("chrome-extension://abc").unwrap(), "chrome-extension://abc");
        for bad in ["*", "null", "app.example", "localhost:3000", "https://*.example", "https://a.example/x"] {
            assert_eq!(origin(bad), None, "{bad}");
        }
    }
}
