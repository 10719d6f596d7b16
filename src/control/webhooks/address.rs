//! Where a tenant's URL may lead. A name is judged by the addresses that it resolves to, as each connection is made.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

use crate::config::{Environment, Settings, urls};

pub const NOT_ALLOWED: &str = "leads to an address that is not public, and is not in AUTH_AI_WEBHOOK_ALLOWED_NETWORKS";

/// From IANA's special-purpose registries, with multicast, and Azure's host agent, whose address looks public.
#[rustfmt::skip]
const NOT_PUBLIC: &[&str] = &[
    "0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "168.63.129.16/32", "169.254.0.0/16", "172.16.0.0/12",
    "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "192.168.0.0/16", "198.18.0.0/15", "198.51.100.0/24",
    "203.0.113.0/24", "224.0.0.0/3", "::/3", "2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20", "4000::/2", "8000::/1",
];

/// The public internet, and the networks that the operator lists.
#[derive(Clone)]
pub struct Reach(Vec<IpNet>);

#[derive(Debug, thiserror::Error)]
#[error("{NOT_ALLOWED}")]
pub struct NotAllowed;

impl Reach {
    /// `None` in development, where a URL may lead anywhere.
    pub fn of(settings: &Settings) -> Option<Self> {
        (settings.environment == Environment::Production).then(|| Self(settings.webhook_networks.clone()))
    }

    /// What can be told with no lookup. A URL that holds an address gets none, so this is its whole test.
    pub fn may_try(&self, url: &Url) -> bool {
        match url.host() {
            Some(Host::Ipv4(address)) => self.allows(address.into()),
            Some(Host::Ipv6(address)) => self.allows(address.into()),
            host => host.is_some(),
        }
    }

    /// The same for a new URL, where `localhost` is worth an error at once.
    pub fn may_register(&self, url: &Url) -> bool {
        let has_loopback = self.allows(Ipv4Addr::LOCALHOST.into()) || self.allows(Ipv6Addr::LOCALHOST.into());
        self.may_try(url) && (has_loopback || !urls::is_loopback(url))
    }

    fn allows(&self, address: IpAddr) -> bool {
        let address = match address.to_canonical() {
            // NAT64 leads to the IPv4 address in the last bits.
            IpAddr::V6(six) if six.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
                Ipv4Addr::from(six.to_bits() as u32).into()
            }
            other => other,
        };
        let is_in = |network: &&str| network.parse::<IpNet>().expect("the list has only networks").contains(&address);
        !NOT_PUBLIC.iter().any(is_in) || self.0.iter().any(|network| network.contains(&address))
    }
}

impl Resolve for Reach {
    fn resolve(&self, name: Name) -> Resolving {
        let reach = self.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let allowed = Vec::from_iter(found.filter(|address| reach.allows(address.ip())));
            if allowed.is_empty() { Err(NotAllowed.into()) } else { Ok(Box::new(allowed.into_iter()) as Addrs) }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn may_register(listed: &[&str], host: &str) -> bool {
        let reach = Reach(listed.iter().map(|network| network.parse().unwrap()).collect());
        reach.may_register(&Url::parse(&format!("https://{host}/")).unwrap())
    }

    #[test]
    fn only_a_public_or_a_listed_address_is_allowed_however_it_is_written() {
        let refused = "127.0.0.1 127.1 2130706433 0x7f.1 0 localhost 10.1.2.3 172.31.255.255 192.168.0.1 169.254.169.254 \
                       100.100.100.200 168.63.129.16 224.0.0.1 255.255.255.255 [::] [::1] [::ffff:10.0.0.1] [::10.0.0.1] \
                       [fe80::1] [fec0::1] [fd00:ec2::254] [ff02::1] [64:ff9b::10.0.0.1] [64:ff9b:1::1] [2002:7f00:1::] [2001::1]";
        for host in refused.split(' ') {
            assert!(!may_register(&[], host), "{host}");
        }
        for host in ["1.1.1.1", "172.32.0.1", "100.128.0.1", "[2606:4700::1]", "[::ffff:1.1.1.1]", "[64:ff9b::1.1.1.1]"]
        {
            assert!(may_register(&[], host), "{host}");
        }
        let hosts = ["10.1.2.3", "[::ffff:10.1.2.3]", "10.2.0.1", "localhost"];
        assert_eq!(hosts.map(|host| may_register(&["10.1.0.0/16"], host)), [true, true, false, false]);
    }
}
