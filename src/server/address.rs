//! The caller's address. `X-Forwarded-For` counts only as far as trusted proxies wrote it.

use std::net::{IpAddr, SocketAddr};

use http::{HeaderMap, HeaderName};
use ipnet::IpNet;

/// Each proxy appends the address that it saw. So read from the right, up to the first that is no proxy.
pub fn of_caller(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let mut address = peer.to_canonical();
    let lines = headers.get_all(const { HeaderName::from_static("x-forwarded-for") }).into_iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
    while trusted.iter().any(|network| network.contains(&address)) {
        let Some(hop) = hops.next().and_then(parse) else { break };
        address = hop;
    }
    address
}

fn parse(hop: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(hop).ok()?.trim();
    let bare = text.trim_matches(['[', ']']).parse().ok();
    bare.or_else(|| text.parse::<SocketAddr>().ok().map(|socket| socket.ip())).map(|ip| ip.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_trusted_proxies_are_believed() {
        let trusted = ["127.0.0.0/8".parse().unwrap()];
        for (peer, lines, caller) in [
            ("192.0.2.9", &["198.51.100.1"][..], "192.0.2.9"),
            ("127.0.0.1", &[], "127.0.0.1"),
            ("::ffff:127.0.0.1", &["198.51.100.1, 192.0.2.1, 127.0.0.2"], "192.0.2.1"),
            ("127.0.0.1", &["198.51.100.1", "192.0.2.1:443"], "192.0.2.1"),
            ("127.0.0.1", &["é, [2001:db8::1]:443"], "2001:db8::1"),
            ("127.0.0.1", &["192.0.2.1, unknown"], "127.0.0.1"),
        ] {
            let name = HeaderName::from_static("x-forwarded-for");
            let headers = lines
                .iter()
                .map(|line| (name.clone(), http::HeaderValue::from_bytes(line.as_bytes()).unwrap()))
                .collect();
            assert_eq!(of_caller(peer.parse().unwrap(), &headers, &trusted).to_string(), caller);
        }
    }
}
