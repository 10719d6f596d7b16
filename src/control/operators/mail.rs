//! Mails a link to the address that it is for. Each message is plain text, with a fixed subject.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use secrecy::ExposeSecret;
use tokio::time::timeout;

use crate::clock;
use crate::config::NAME;
use crate::config::smtp::{Encryption, Smtp};
use crate::store::{Invitation, Offer};
use crate::vault;

const TIMEOUT: Duration = Duration::from_secs(20);

type Transport = AsyncSmtpTransport<Tokio1Executor>;

#[derive(Clone)]
pub struct Mailer {
    transport: Transport,
    from: Mailbox,
}

impl Mailer {
    pub fn new(smtp: &Smtp) -> Result<Self> {
        let mut builder = match smtp.encryption {
            Encryption::None => Transport::builder_dangerous(&smtp.host),
            Encryption::StartTls => Transport::starttls_relay(&smtp.host)?,
            Encryption::Tls => Transport::relay(&smtp.host)?,
        };
        if let Some((user, password)) = &smtp.credentials {
            builder = builder.credentials(Credentials::new(user.clone(), password.expose_secret().into()));
        }
        Ok(Self { transport: builder.port(smtp.port).build(), from: smtp.from.clone() })
    }

    /// Connects and logs in, and sends nothing.
    pub async fn check(&self) -> Result<()> {
        let answers =
            timeout(TIMEOUT, self.transport.test_connection()).await.context("it did not answer in time")??;
        ensure!(answers, "it closed the connection");
        Ok(())
    }

    /// `about` is a sentence that says who asks, and for what.
    pub(super) async fn send(&self, invitation: &Invitation, about: &str, url: &str) -> Result<()> {
        let (subject, step) = match invitation.offer {
            Offer::PasswordReset => (format!("Reset your {NAME} password"), "choose a new password"),
            _ => (format!("Your invitation to {NAME}"), "accept"),
        };
        let end = clock::minute(invitation.expires_at);
        let message = Message::builder()
            .from(self.from.clone())
            .to(Mailbox::new(None, invitation.email.parse()?))
            .subject(subject)
            .message_id(Some(format!("<{}@{}>", vault::unique(), self.from.email.domain())))
            .header(ContentType::TEXT_PLAIN)
            .body(format!(
                "{about}\n\nTo {step}, open this link. It works once, until {end}.\n\n{url}\n\n\
                 Do not pass it on. If you did not expect this message, you can ignore it.\n"
            ))?;
        timeout(TIMEOUT, self.transport.send(message)).await.context("it did not answer in time")??;
        Ok(())
    }
}
