//! Reads a `postgres://` URL. `sslmode` and `sslrootcert` mean what they do in libpq.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, aws_lc_rs, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::config::NAME;

#[derive(Debug)]
struct Verifier {
    /// `None` encrypts without knowing to whom.
    chain: Option<Arc<WebPkiServerVerifier>>,
    checks_name: bool,
    crypto: Arc<CryptoProvider>,
}

pub fn parse(url: &str) -> Result<(Config, MakeRustlsConnect)> {
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let (ours, rest): (Vec<_>, Vec<_>) =
        query.split('&').partition(|pair| pair.starts_with("sslmode=") || pair.starts_with("sslrootcert="));
    let option = |name| {
        ours.iter()
            .flat_map(|pair| form_urlencoded::parse(pair.as_bytes()))
            .find(|(key, _)| key == name)
            .map(|(_, value)| value)
    };
    let mut config: Config = format!("{base}?{}", rest.join("&")).parse().map_err(|_| {
        anyhow!("it is not a URL that Postgres takes; check its options, and percent-encode the password")
    })?;
    if config.get_application_name().is_none() {
        config.application_name(NAME);
    }

    let root = option("sslrootcert");
    let (mode, checks_chain, checks_name) = match option("sslmode").as_deref() {
        Some("disable") => (SslMode::Disable, false, false),
        Some("verify-full") => (SslMode::Require, true, true),
        // Any public CA signs for anyone, so with the system's roots only the name tells.
        _ if root.as_deref() == Some("system") => (SslMode::Require, true, true),
        Some("verify-ca") => (SslMode::Require, true, root.is_none()),
        Some("require") => (SslMode::Require, root.is_some(), false),
        None | Some("prefer" | "allow") => (SslMode::Prefer, root.is_some(), false),
        Some(_) => bail!("sslmode must be disable, prefer, require, verify-ca or verify-full"),
    };
    config.ssl_mode(mode);
    let crypto = Arc::new(aws_lc_rs::default_provider());
    let chain = checks_chain.then(|| chain(root.as_deref(), &crypto)).transpose()?;
    let tls = ClientConfig::builder_with_provider(crypto.clone()).with_safe_default_protocol_versions()?;
    let tls = tls.dangerous().with_custom_certificate_verifier(Arc::new(Verifier { chain, checks_name, crypto }));
    Ok((config, MakeRustlsConnect::new(tls.with_no_client_auth())))
}

fn chain(root: Option<&str>, crypto: &Arc<CryptoProvider>) -> Result<Arc<WebPkiServerVerifier>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match root.filter(|root| *root != "system") {
        None => rustls_native_certs::load_native_certs().certs,
        Some(path) => CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect)
            .context("cannot read the file that sslrootcert names")?,
    });
    WebPkiServerVerifier::builder_with_provider(roots.into(), crypto.clone())
        .build()
        .context("there is no root certificate to verify the server with")
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        others: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext};
        match self.chain.as_ref().map(|chain| chain.verify_server_cert(own, others, name, ocsp, now)) {
            // The name is checked last, so the chain is good.
            Some(Err(Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })))
                if !self.checks_name =>
            {
                Ok(ServerCertVerified::assertion())
            }
            Some(result) => result,
            None => Ok(ServerCertVerified::assertion()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, own, signed, &self.crypto.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, own, signed, &self.crypto.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.crypto.signature_verification_algorithms.supported_schemes()
    }
}
