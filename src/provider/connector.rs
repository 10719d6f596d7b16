//! Opens connections to providers: TLS under the system's roots, through `HTTPS_PROXY` if it is set.

use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Result, ensure};
use http::Uri;
use http::uri::Scheme;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder, MaybeHttpsStream};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::dns::GaiResolver;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::TokioIo;
use reqwest::redirect::Policy;
use reqwest::{NoProxy, Proxy};
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tower_service::Service;

use crate::config::Source;

pub const RELAY: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));

pub type BoxError = Box<dyn std::error::Error + Send + Sync>;
type Connecting<T> = Pin<Box<dyn Future<Output = Result<T, BoxError>> + Send>>;
type Socket = MaybeHttpsStream<TokioIo<TcpStream>>;

pub struct Connector(HttpsConnector<Dialer>);

/// Reaches a host directly, or through the proxy's tunnel.
#[derive(Clone)]
struct Dialer {
    direct: HttpConnector,
    to_proxy: HttpsConnector<HttpConnector>,
    proxy: Arc<Matcher>,
}

impl Connector {
    pub fn new(source: &Source) -> Result<Self> {
        let tls = tls(source)?;
        let https = || HttpsConnectorBuilder::new().with_tls_config(tls.clone()).https_or_http().enable_http1();
        let direct = tcp(GaiResolver::new());
        let dialer = Dialer { to_proxy: https().wrap_connector(direct.clone()), direct, proxy: proxy(source)?.into() };
        Ok(Self(https().enable_http2().wrap_connector(dialer)))
    }

    pub async fn connect(&self, address: Uri) -> Result<MaybeHttpsStream<Socket>, BoxError> {
        self.0.clone().call(address).await
    }
}

/// For what is no call to a provider. It has the same roots and proxy, and follows no redirect either.
pub fn http_client(source: &Source) -> Result<reqwest::Client> {
    let mut client = direct_client(source)?;
    if let Some(url) = source.variable("HTTPS_PROXY") {
        let exceptions = source.variable("NO_PROXY").and_then(NoProxy::from_string);
        client = client.proxy(Proxy::https(url)?.no_proxy(exceptions));
    }
    Ok(client.build()?)
}

/// The same, with no proxy.
pub fn direct_client(source: &Source) -> Result<reqwest::ClientBuilder> {
    let client = reqwest::Client::builder().tls_backend_preconfigured(tls(source)?).redirect(Policy::none());
    Ok(client.user_agent(RELAY).no_proxy())
}

/// All that those two read, for a client that is made only once it is needed.
pub fn network_variables(source: &Source) -> Source {
    let names = ["HTTPS_PROXY", "NO_PROXY", "SSL_CERT_FILE", "SSL_CERT_DIR"];
    Source::from_pairs(names.into_iter().filter_map(|name| Some((name, source.variable(name)?))))
}

fn tls(source: &Source) -> Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    Ok(builder.with_safe_default_protocol_versions()?.with_root_certificates(roots(source)).with_no_client_auth())
}

fn tcp<R>(resolver: R) -> HttpConnector<R> {
    let mut tcp = HttpConnector::new_with_resolver(resolver);
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_keepalive(Some(Duration::from_secs(30)));
    // It is divided among a name's addresses, so a dead one leaves time for the others.
    tcp.set_connect_timeout(Some(Duration::from_secs(8)));
    tcp
}

fn roots(source: &Source) -> RootCertStore {
    let file = source.variable("SSL_CERT_FILE");
    let folder = source.variable("SSL_CERT_DIR");
    let found = match (file, folder) {
        (None, None) => rustls_native_certs::load_native_certs(),
        (_, Some(folders)) if folders.contains(':') => rustls_native_certs::load_native_certs(),
        _ => rustls_native_certs::load_certs_from_paths(file.map(Path::new), folder.map(Path::new)),
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    if roots.is_empty() {
        tracing::warn!("no root certificates, so HTTPS calls will fail; install ca-certificates or set SSL_CERT_FILE");
    }
    roots
}

/// Plain HTTP is for loopback alone, so it never goes to a proxy.
fn proxy(source: &Source) -> Result<Matcher> {
    let Some(url) = source.variable("HTTPS_PROXY") else { return Ok(Matcher::builder().build()) };
    let probe = Matcher::builder().https(url).build().intercept(&Uri::from_static("https://provider.invalid"));
    ensure!(
        probe.is_some_and(|proxy| matches!(proxy.uri().scheme_str(), Some("http" | "https"))),
        "HTTPS_PROXY must be an http:// or https:// URL, such as http://proxy.example:3128"
    );
    Ok(Matcher::builder().https(url).no(source.variable("NO_PROXY").unwrap_or_default()).build())
}

impl Service<Uri> for Dialer {
    type Response = Socket;
    type Error = BoxError;
    type Future = Connecting<Socket>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, target: Uri) -> Self::Future {
        let Some(proxy) = self.proxy.intercept(&target).filter(|_| target.scheme() == Some(&Scheme::HTTPS)) else {
            let connecting = self.direct.call(target);
            return Box::pin(async move { Ok(MaybeHttpsStream::Http(connecting.await?)) });
        };
        let mut tunnel = Tunnel::new(proxy.uri().clone(), self.to_proxy.clone());
        if let Some(credentials) = proxy.basic_auth() {
            tunnel = tunnel.with_auth(credentials.clone());
        }
        Box::pin(async move { Ok(tunnel.call(target).await?) })
    }
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use hyper_util::client::legacy::connect::dns::Name;
    use tokio::net::{TcpListener, TcpSocket};
    use tokio::time::timeout;

    use super::*;

    #[derive(Clone)]
    struct Resolved([SocketAddr; 2]);

    impl Service<Name> for Resolved {
        type Response = std::array::IntoIter<SocketAddr, 2>;
        type Error = BoxError;
        type Future = std::future::Ready<Result<Self::Response, BoxError>>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
            Poll::Ready(Ok(()))
        }

        fn call(&mut self, _: Name) -> Self::Future {
            std::future::ready(Ok(self.0.into_iter()))
        }
    }

    #[tokio::test]
    async fn a_dead_address_leaves_time_for_the_next() {
        // A listener whose queue is full answers nothing.
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let (dead, live) = (socket.listen(1).unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
        let addresses = [dead.local_addr().unwrap(), live.local_addr().unwrap()];
        let mut queued = Vec::new();
        while let Ok(Ok(socket)) = timeout(Duration::from_millis(200), TcpStream::connect(addresses[0])).await {
            queued.push(socket);
        }
        let connecting = tcp(Resolved(addresses)).call(Uri::from_static("http://provider.invalid"));
        let socket = timeout(Duration::from_secs(10), connecting).await.unwrap().unwrap();
        assert_eq!(socket.inner().peer_addr().unwrap(), addresses[1]);
    }
}
