//! TLS to Postgres. The `ssl…` options mean what they do in libpq.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, aws_lc_rs, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::url::Options;

const MODES: &[&str] = &["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

#[derive(Debug)]
struct Verifier {
    /// `None` encrypts without knowing to whom.
    chain: Option<Arc<WebPkiServerVerifier>>,
    checks_name: bool,
    crypto: Arc<CryptoProvider>,
}

pub fn configure(options: &mut Options) -> Result<(SslMode, MakeRustlsConnect)> {
    let root = options.take("sslrootcert");
    let (mode, checks_chain, checks_name) = match options.one_of("sslmode", MODES)? {
        Some("disable") => (SslMode::Disable, false, false),
        Some("verify-full") => (SslMode::Require, true, true),
        // Any public CA signs for anyone, so with the system's roots only the name tells.
        _ if root.as_deref() == Some("system") => (SslMode::Require, true, true),
        Some("verify-ca") => (SslMode::Require, true, root.is_none()),
        Some("require") => (SslMode::Require, root.is_some(), false),
        _ => (SslMode::Prefer, root.is_some(), false),
    };
    let crypto = Arc::new(aws_lc_rs::default_provider());
    let revoked = options.take("sslcrl");
    let chain = checks_chain.then(|| chain(root.as_deref(), revoked.as_deref(), &crypto)).transpose()?;

    let oldest = options.one_of("ssl_min_protocol_version", &["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"])?;
    let newest = options.one_of("ssl_max_protocol_version", &["TLSv1.2", "TLSv1.3"])?;
    let versions = [(oldest != Some("TLSv1.3")).then_some(&TLS12), (newest != Some("TLSv1.2")).then_some(&TLS13)];
    let tls = ClientConfig::builder_with_provider(crypto.clone())
        .with_protocol_versions(&Vec::from_iter(versions.into_iter().flatten()))
        .context("ssl_min_protocol_version is above ssl_max_protocol_version")?;
    let own = own_certificate(options, &crypto)?;
    let tls = tls.dangerous().with_custom_certificate_verifier(Arc::new(Verifier { chain, checks_name, crypto }));
    let mut tls = match own {
        Some(own) => tls.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own))),
        None => tls.with_no_client_auth(),
    };
    tls.enable_sni = options.one_of("sslsni", &["0", "1"])? != Some("0");
    // `sslnegotiation=direct` needs it, and libpq always sends it.
    tls.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok((mode, MakeRustlsConnect::new(tls)))
}

/// It is not parsed, since rustls would refuse the version 1 certificates that `openssl x509 -req` makes.
fn own_certificate(options: &mut Options, crypto: &CryptoProvider) -> Result<Option<CertifiedKey>> {
    let (certificate, key) = match (options.take("sslcert"), options.take("sslkey")) {
        (Some(certificate), Some(key)) => (certificate, key),
        (None, None) => return Ok(None),
        _ => bail!("give the options sslcert and sslkey together"),
    };
    let key = std::fs::read(key).context("cannot read the file that sslkey names")?;
    let key = PrivateKeyDer::from_pem_slice(&key).ok().or_else(|| PrivateKeyDer::try_from(key).ok());
    let key = key.and_then(|key| crypto.key_provider.load_private_key(key).ok());
    let key = key.ok_or_else(|| anyhow!("sslkey must name a private key that has no passphrase"))?;
    Ok(Some(CertifiedKey::new(pem_file("sslcert", &certificate)?, key)))
}

fn chain(root: Option<&str>, revoked: Option<&str>, crypto: &Arc<CryptoProvider>) -> Result<Arc<WebPkiServerVerifier>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match root.filter(|root| *root != "system") {
        None => rustls_native_certs::load_native_certs().certs,
        Some(path) => pem_file("sslrootcert", path)?,
    });
    WebPkiServerVerifier::builder_with_provider(roots.into(), crypto.clone())
        .with_crls(revoked.map(|path| pem_file("sslcrl", path)).transpose()?.unwrap_or_default())
        .build()
        .context("sslrootcert and sslcrl give nothing to verify the server with")
}

fn pem_file<T: PemObject>(option: &str, path: &str) -> Result<Vec<T>> {
    let items: Result<Vec<T>, _> = T::pem_file_iter(path).and_then(Iterator::collect);
    let items = items.with_context(|| format!("cannot read the file that {option} names"))?;
    if items.is_empty() { bail!("the file that {option} names has nothing of its kind in PEM form") } else { Ok(items) }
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
