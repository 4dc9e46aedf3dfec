//! SSRF protection for all that the outbox sends. An address is checked when it is saved, and a host name at each DNS
//! lookup, so the address that is checked is the one that is connected to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

use super::{Settings, is_loopback};

const MAX_URL_BYTES: usize = 2000;
/// Clouds' metadata services that lie outside the link-local ranges.
const METADATA_V4: [Ipv4Addr; 3] =
    [Ipv4Addr::new(100, 100, 100, 200), Ipv4Addr::new(168, 63, 129, 16), Ipv4Addr::new(192, 0, 0, 192)];
const METADATA_V6: [Ipv6Addr; 2] =
    [Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254), Ipv6Addr::new(0xfd20, 0xce, 0, 0, 0, 0, 0, 0x254)];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Reach {
    Public,
    Private,
    Never,
}

fn reach_v4(address: Ipv4Addr) -> Reach {
    match address.octets() {
        [0 | 224.., ..] | [169, 254, ..] => Reach::Never,
        _ if METADATA_V4.contains(&address) => Reach::Never,
        [10 | 127, ..] | [172, 16..=31, ..] | [192, 168, ..] => Reach::Private,
        [100, 64..=127, ..] | [192, 0, 0, _] | [198, 18 | 19, ..] => Reach::Private,
        _ => Reach::Public,
    }
}

fn reach_v6(address: Ipv6Addr) -> Reach {
    let inner = |high: u16, low: u16| reach_v4(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)));
    match address.segments() {
        _ if address.is_loopback() => Reach::Private,
        _ if METADATA_V6.contains(&address) => Reach::Never,
        // The ways of writing an IPv4 address inside an IPv6 one: mapped, compatible, NAT64 and 6to4.
        [0, 0, 0, 0, 0, 0 | 0xffff, high, low] | [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            inner(high, low)
        }
        [0x2000..=0x3fff, ..] => Reach::Public,
        [0xfc00..=0xfdff | 0xfec0..=0xfeff, ..] => Reach::Private,
        _ => Reach::Never,
    }
}

#[derive(Debug, Clone, Copy)]
pub struct AddressGuard {
    pub allow_private: bool,
}

impl AddressGuard {
    pub(crate) fn of(settings: &Settings) -> Self {
        Self { allow_private: settings.allow_private_webhooks }
    }

    /// The error completes a sentence that starts with the address.
    fn check(self, address: IpAddr) -> Result<(), &'static str> {
        let reach = match address {
            IpAddr::V4(address) => reach_v4(address),
            IpAddr::V6(address) => reach_v6(address),
        };
        match reach {
            Reach::Never => Err("leads to a link-local or reserved address, which is never allowed"),
            Reach::Private if !self.allow_private => {
                Err("leads to a private address, which needs ROLECALL_ALLOW_PRIVATE_WEBHOOKS")
            }
            _ => Ok(()),
        }
    }

    /// All that can be told without a lookup.
    pub fn check_url(self, text: &str) -> Result<Url, &'static str> {
        let url = Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "https" | "http"));
        let url = url.ok_or("must be an address that starts with `https://`")?;
        match url.host() {
            Some(Host::Ipv4(address)) => self.check(address.into())?,
            Some(Host::Ipv6(address)) => self.check(address.into())?,
            _ if is_loopback(&url) => self.check(Ipv4Addr::LOCALHOST.into())?,
            _ => {}
        }
        if url.as_str().len() > MAX_URL_BYTES {
            Err("is longer than the limit of 2,000 bytes")
        } else if url.scheme() == "http" && !self.allow_private {
            Err("must use `https`, unless ROLECALL_ALLOW_PRIVATE_WEBHOOKS is set")
        } else {
            Ok(url)
        }
    }
}

impl Resolve for AddressGuard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = *self;
        Box::pin(async move {
            let found = Vec::from_iter(tokio::net::lookup_host((name.as_str(), 0)).await?);
            found.iter().try_for_each(|socket| guard.check(socket.ip())).map_err(|why| format!("the name {why}"))?;
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}
