//! Undoes `Content-Encoding`, within a size limit.

use std::io::Read;

use bytes::Bytes;
use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use http::HeaderMap;
use http::header::CONTENT_ENCODING;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    Identity,
    Gzip,
    Deflate,
}

#[derive(Debug, PartialEq)]
pub enum DecodeError {
    Corrupt,
    TooLarge,
}

impl Encoding {
    /// `None` for an encoding that the relay cannot undo, or for several on top of each other.
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        let mut values = headers.get_all(CONTENT_ENCODING).iter();
        let Some(value) = values.next() else { return Some(Self::Identity) };
        match value.as_bytes().trim_ascii().to_ascii_lowercase().as_slice() {
            _ if values.next().is_some() => None,
            b"" | b"identity" => Some(Self::Identity),
            b"gzip" | b"x-gzip" => Some(Self::Gzip),
            b"deflate" => Some(Self::Deflate),
            _ => None,
        }
    }

    pub fn decode(self, body: Bytes, limit: usize) -> Result<Bytes, DecodeError> {
        match self {
            Self::Identity => Ok(body),
            Self::Gzip => read(MultiGzDecoder::new(&body[..]), limit),
            // Some senders leave out the zlib wrapper (RFC 9110, 8.4.1.2).
            Self::Deflate => match read(ZlibDecoder::new(&body[..]), limit) {
                Err(DecodeError::Corrupt) => read(DeflateDecoder::new(&body[..]), limit),
                result => result,
            },
        }
    }
}

fn read(decoder: impl Read, limit: usize) -> Result<Bytes, DecodeError> {
    let mut decoded = Vec::new();
    decoder.take(limit as u64 + 1).read_to_end(&mut decoded).map_err(|_| DecodeError::Corrupt)?;
    if decoded.len() > limit { Err(DecodeError::TooLarge) } else { Ok(decoded.into()) }
}
