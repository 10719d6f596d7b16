//! The relay's own certificate, which can be replaced while it runs.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use parking_lot::RwLock;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::config::TlsFiles;

pub struct Tls(RwLock<TlsAcceptor>);

impl Tls {
    pub fn load(files: &TlsFiles) -> Result<Self> {
        Ok(Self(RwLock::new(acceptor(files)?)))
    }

    /// Connections that are open keep the old certificate. If the new one is bad, so do new ones.
    pub fn reload(&self, files: &TlsFiles) -> Result<()> {
        acceptor(files).map(|new| *self.0.write() = new)
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.0.read().clone()
    }
}

fn acceptor(files: &TlsFiles) -> Result<TlsAcceptor> {
    let read = |path, name: &str| {
        crate::config::text::read(path).with_context(|| format!("cannot read the file that AUTH_AI_{name} names"))
    };
    let chain: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(read(&files.certificate, "TLS_CERT")?.as_bytes()).collect();
    let Some(chain) = chain.ok().filter(|chain| !chain.is_empty()) else {
        bail!("AUTH_AI_TLS_CERT must name a file of PEM certificates, the relay's own first");
    };
    let key = PrivateKeyDer::from_pem_slice(read(&files.key, "TLS_KEY")?.as_bytes());
    let key =
        key.map_err(|_| anyhow!("AUTH_AI_TLS_KEY must name a file with a PEM private key that has no passphrase"))?;
    let mut config = ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .context("AUTH_AI_TLS_KEY is not the key of the first certificate in AUTH_AI_TLS_CERT")?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}
