//! The mail server that invitations and resets go through.

use anyhow::{Context, Result, bail};
use lettre::message::Mailbox;
use percent_encoding::percent_decode_str;
use secrecy::{ExposeSecret, SecretString};
use url::{Host, Url};

use super::{PREFIX, Source};

#[derive(Debug)]
pub struct Smtp {
    pub host: String,
    pub port: u16,
    pub encryption: Encryption,
    /// A user name and a password.
    pub credentials: Option<(String, SecretString)>,
    pub from: Mailbox,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encryption {
    None,
    StartTls,
    Tls,
}

impl Smtp {
    pub(super) fn load(source: &Source) -> Result<Option<Self>> {
        let url = source.secret("SMTP_URL")?.filter(|url| !url.expose_secret().is_empty());
        let expected = "an address such as relay@example.com, or Relay <relay@example.com>";
        match (url, source.parse("SMTP_FROM", expected, |text| text.parse().ok())?) {
            (None, None) => Ok(None),
            (Some(url), Some(from)) => Self::parse(url.expose_secret(), from).map(Some).with_context(|| {
                format!(
                    "{PREFIX}SMTP_URL must be smtp:// or smtps://, then [USER:PASSWORD@]HOST[:PORT] with any symbol in \
                     the password percent-encoded, and no option but ?tls=required or ?tls=none"
                )
            }),
            _ => bail!("{PREFIX}SMTP_URL and {PREFIX}SMTP_FROM go together; set both, or neither"),
        }
    }

    fn parse(url: &str, from: Mailbox) -> Option<Self> {
        let url = Url::parse(url).ok().filter(|url| matches!(url.path(), "" | "/") && url.fragment().is_none())?;
        let (host, is_loopback) = match Host::parse(url.host_str()?).ok()? {
            Host::Domain(name) => (name.clone(), name == "localhost"),
            Host::Ipv4(address) => (address.to_string(), address.is_loopback()),
            Host::Ipv6(address) => (address.to_string(), address.is_loopback()),
        };
        // A link is a credential, so it crosses a network in the clear only if the operator asks for that.
        let (encryption, port) = match (url.scheme(), url.query()) {
            ("smtps", None) => (Encryption::Tls, 465),
            ("smtp", None) if is_loopback => (Encryption::None, 25),
            ("smtp", Some("tls=none")) => (Encryption::None, 25),
            ("smtp", None | Some("tls=required")) => (Encryption::StartTls, 587),
            _ => return None,
        };
        let decoded = |text| percent_decode_str(text).decode_utf8().ok().map(String::from);
        let credentials = match (url.username(), url.password()) {
            ("", None) => None,
            (user, password) => Some((decoded(user)?, decoded(password?)?.into())),
        };
        Some(Self { host, port: url.port().unwrap_or(port), encryption, credentials, from })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mail_to_another_machine_is_encrypted_unless_the_url_says_otherwise() {
        let parse = |url| Smtp::parse(url, "a@b.example".parse().unwrap()).map(|it| (it.encryption, it.port));
        assert_eq!(parse("smtp://mail.example"), Some((Encryption::StartTls, 587)));
        assert_eq!(parse("smtp://localhost.example:25"), Some((Encryption::StartTls, 25)));
        assert_eq!(parse("SMTPS://u:p@mail.example/"), Some((Encryption::Tls, 465)));
        assert_eq!(parse("smtp://mail.example?tls=none"), Some((Encryption::None, 25)));
        for local in ["smtp://127.0.0.1", "smtp://[::1]", "smtp://LocalHost"] {
            assert_eq!(parse(local), Some((Encryption::None, 25)));
        }
        for bad in ["mail.example:587", "smtp://u@mail.example", "smtp://u:1/2@mail.example", "smtp://a?tls=maybe"] {
            assert_eq!(parse(bad), None, "{bad}");
        }
    }
}
