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
        self.decode_asking(body, limit, |_| true)
    }

    /// Asks before each allocation whether the result may have that size. If not, it is too large.
    pub fn decode_asking(
        self,
        body: Bytes,
        limit: usize,
        mut may_grow: impl FnMut(usize) -> bool,
    ) -> Result<Bytes, DecodeError> {
        match self {
            Self::Identity => Ok(body),
            Self::Gzip => read(MultiGzDecoder::new(&body[..]), limit, &mut may_grow),
            // Some senders leave out the zlib wrapper (RFC 9110, 8.4.1.2).
            Self::Deflate => match read(ZlibDecoder::new(&body[..]), limit, &mut may_grow) {
                Err(DecodeError::Corrupt) => read(DeflateDecoder::new(&body[..]), limit, &mut may_grow),
                result => result,
            },
        }
    }
}

fn read(mut decoder: impl Read, limit: usize, may_grow: &mut impl FnMut(usize) -> bool) -> Result<Bytes, DecodeError> {
    let mut decoded = Vec::new();
    let mut piece = vec![0; 16 << 10];
    loop {
        let length = decoder.read(&mut piece).map_err(|_| DecodeError::Corrupt)?;
        let needed = decoded.len() + length;
        if length == 0 {
            return Ok(decoded.into());
        }
        if needed > decoded.capacity() {
            let room = limit.min(needed + needed / 2);
            if needed > limit || !may_grow(room) {
                return Err(DecodeError::TooLarge);
            }
            decoded.reserve_exact(room - decoded.len());
        }
        decoded.extend_from_slice(&piece[..length]);
    }
}
