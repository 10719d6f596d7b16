//! Why an authentication failed. That goes to the log alone, and every caller gets the same 401.

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Denial {
    #[error("no bearer token")]
    NoBearer,
    #[error("{0}")]
    Jwt(JwtError),
    #[error("{0}")]
    Proof(ProofError),
    #[error("a short token on a route that needs the JWT")]
    ShortToken,
    #[error("the project requires a bound session")]
    NotBound,
    #[error("a session of another project")]
    OtherProject,
    #[error("no such record")]
    NoRecord,
    #[error("wrong key")]
    WrongKey,
    #[error("provider mismatch")]
    ProviderMismatch,
    #[error("the provider ended the grant")]
    GrantLost,
    #[error("the project requires an API key")]
    NoKey,
    #[error("not an API key of this project")]
    UnknownKey,
    #[error("the API key has expired")]
    ExpiredKey,
    #[error("the API key lacks the scope")]
    KeyScope,
    #[error("the API key is not for this address")]
    KeyAddress,
    #[error("the API key is paused")]
    PausedKey,
    #[error("the API key is for another client certificate")]
    KeyCertificate,
    #[error("wrong internal secret")]
    InternalSecret,
    #[error("wrong signature on a delivery from GitHub")]
    GithubSignature,
    #[error("wrong password")]
    Password,
    #[error("not a live operator token")]
    OperatorToken,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum JwtError {
    #[error("malformed JWT")]
    Malformed,
    #[error("another algorithm")]
    Algorithm,
    #[error("bad signature")]
    Signature,
    #[error("expired")]
    Expired,
    #[error("wrong version")]
    Version,
    #[error("wrong key length")]
    KeyLength,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum ProofError {
    #[error("a bound JWT with no proof")]
    Missing,
    #[error("DPoP with a token that is not bound")]
    Needless,
    #[error("malformed proof")]
    Malformed,
    #[error("proof with a bad signature or payload")]
    Signature,
    #[error("proof for another method")]
    Method,
    #[error("proof for another URL")]
    Url,
    #[error("proof from another time")]
    Age,
    #[error("proof for another token")]
    Token,
    #[error("proof by another key")]
    Key,
    #[error("proof that was used before")]
    Used,
}

impl From<ProofError> for Denial {
    fn from(error: ProofError) -> Self {
        Self::Proof(error)
    }
}
