//! A request's DPoP proof: the URL that it must name, and using it up.

use http::header::HOST;
use url::Url;

use super::{Request, RequestContext};
use crate::config::urls;
use crate::error::{Denial, ProofError, Result};
use crate::store::Store;
use crate::vault::{Proof, Target};

pub const HEADER: &str = "dpop";

pub fn check(
    context: &RequestContext<'_>,
    request: &Request,
    token: Option<&[u8]>,
) -> std::result::Result<Proof, ProofError> {
    let mut sent = request.headers().get_all(HEADER).iter();
    let proof = sent.next().ok_or(ProofError::Missing)?;
    if sent.next().is_some() {
        return Err(ProofError::Malformed);
    }
    let urls = bases(context, request).into_iter().map(|base| format!("{base}{}", request.uri().path())).collect();
    Proof::check(proof.as_bytes(), &Target { method: request.method().as_str(), urls, token }, context.app.clock.now())
}

/// `admit` comes between a read and the write. So a replay counts against no limit, and the limits bound the rows.
pub async fn spend(store: &Store, proof: &Proof, admit: impl Future<Output = Result<()>>) -> Result<()> {
    if !store.was_used(proof).await? {
        admit.await?;
        if store.spend(proof).await? {
            return Ok(());
        }
    }
    Err(Denial::Proof(ProofError::Used).into())
}

/// Where the caller may have reached the relay. Whoever sends a request chooses its `Host`, so that counts only with no
/// public URL to go by, or on loopback.
fn bases(context: &RequestContext<'_>, request: &Request) -> Vec<String> {
    let app = context.app;
    let header = |name: &str| request.headers().get(name)?.to_str().ok()?.split(',').next().map(str::trim);
    let forwarded = |name| header(name).filter(|_| context.is_from_proxy);
    let scheme = header("x-forwarded-proto").unwrap_or(if app.settings.tls.is_some() { "https" } else { "http" });
    let host =
        forwarded("x-forwarded-host").or(header(HOST.as_str())).or(request.uri().authority().map(|it| it.as_str()));
    let prefix = forwarded("x-forwarded-prefix").unwrap_or_default().trim_end_matches('/');
    let told = format!("{scheme}://{}{prefix}", host.unwrap_or_default());
    match app.settings.public_url {
        None => vec![told],
        Some(_) if Url::parse(&told).is_ok_and(|url| urls::is_loopback(&url)) => vec![app.url.clone(), told],
        Some(_) => vec![app.url.clone()],
    }
}
