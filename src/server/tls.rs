//! The relay's own certificate, which can be replaced while it runs.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use parking_lot::RwLock;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::NoClientAuth;
use rustls::server::danger::ClientCertVerifier;
use tokio_rustls::TlsAcceptor;

use super::client_certificates::AnyCertificate;
use crate::config::{PREFIX, TlsFiles};

pub struct Tls {
    files: TlsFiles,
    clients: Arc<dyn ClientCertVerifier>,
    acceptor: RwLock<TlsAcceptor>,
}

impl Tls {
    pub fn load(files: &TlsFiles) -> Result<Self> {
        Self::new(files, Arc::new(NoClientAuth))
    }

    /// It requires a client certificate.
    pub fn mutual(files: &TlsFiles) -> Result<Self> {
        Self::new(files, Arc::new(AnyCertificate(default_provider().signature_verification_algorithms)))
    }

    fn new(files: &TlsFiles, clients: Arc<dyn ClientCertVerifier>) -> Result<Self> {
        Ok(Self { acceptor: RwLock::new(acceptor(files, clients.clone())?), files: files.clone(), clients })
    }

    /// Connections that are open keep the old certificate. If the new one is bad, so do new ones.
    pub fn reload(&self) -> Result<()> {
        acceptor(&self.files, self.clients.clone()).map(|new| *self.acceptor.write() = new)
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.acceptor.read().clone()
    }
}

fn acceptor(files: &TlsFiles, clients: Arc<dyn ClientCertVerifier>) -> Result<TlsAcceptor> {
    let setting = format!("{PREFIX}{}", files.setting);
    let read = |path, name: &str| {
        crate::config::text::read(path).with_context(|| format!("cannot read the file that {setting}_{name} names"))
    };
    let chain: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(read(&files.certificate, "CERT")?.as_bytes()).collect();
    let Some(chain) = chain.ok().filter(|chain| !chain.is_empty()) else {
        bail!("{setting}_CERT must name a file of PEM certificates, the relay's own first");
    };
    let key = PrivateKeyDer::from_pem_slice(read(&files.key, "KEY")?.as_bytes());
    let key =
        key.map_err(|_| anyhow!("{setting}_KEY must name a file with a PEM private key that has no passphrase"))?;
    let mut config = ServerConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(clients)
        .with_single_cert(chain, key)
        .with_context(|| format!("{setting}_KEY is not the key of the first certificate in {setting}_CERT"))?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}
