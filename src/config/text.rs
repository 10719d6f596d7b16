//! Reads the text files that people save: settings, secrets and manifests.

use std::path::Path;

use anyhow::{Result, bail};
use zeroize::Zeroizing;

/// Reads UTF-8, or the UTF-16 that PowerShell's `>` writes, with every line ending as `\n`.
pub fn read(path: &Path) -> Result<Zeroizing<String>> {
    decode(&Zeroizing::new(std::fs::read(path)?))
}

pub fn decode(bytes: &[u8]) -> Result<Zeroizing<String>> {
    let text = Zeroizing::new(match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    });
    if text.contains('\0') {
        bail!("it holds NUL bytes, so it is not text in an encoding that it declares; save it as UTF-8");
    }
    // Joining two files leaves a byte-order mark at the start of a later line too.
    let lines = text.lines().flat_map(|line| line.split('\r'));
    let lines: Vec<_> = lines.map(|line| line.trim_start_matches('\u{FEFF}')).collect();
    Ok(Zeroizing::new(lines.join("\n")))
}

fn utf8(bytes: &[u8]) -> Result<String> {
    match str::from_utf8(bytes) {
        Ok(text) => Ok(text.to_owned()),
        Err(error) => {
            let line = 1 + memchr::memchr_iter(b'\n', &bytes[..error.valid_up_to()]).count();
            bail!("line {line} is not UTF-8; save the file as UTF-8")
        }
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, rest) = bytes.as_chunks();
    match char::decode_utf16(pairs.iter().copied().map(unit)).collect() {
        Ok(text) if rest.is_empty() => Ok(text),
        _ => bail!("it starts as UTF-16 but does not go on so; save it as UTF-8"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_way_to_save_a_file_reads_alike() {
        let units = || "\u{FEFF}A=é\r\nB=2\r\n".encode_utf16();
        for saved in [
            b"A=\xC3\xA9\nB=2".to_vec(),
            b"\xEF\xBB\xBFA=\xC3\xA9\r\nB=2\r\n".to_vec(),
            b"A=\xC3\xA9\rB=2".to_vec(),
            b"A=\xC3\xA9\n\xEF\xBB\xBFB=2".to_vec(),
            units().flat_map(u16::to_le_bytes).collect(),
            units().flat_map(u16::to_be_bytes).collect(),
        ] {
            assert_eq!(*decode(&saved).unwrap(), "A=é\nB=2");
        }
    }

    #[test]
    fn an_encoding_that_would_need_a_guess_is_refused() {
        let cause = |bytes: &[u8]| decode(bytes).unwrap_err().to_string();
        assert!(cause(b"A=1\nB=caf\xE9").contains("line 2 is not UTF-8"));
        assert!(cause(b"A\0=\x001\0").contains("NUL"));
        assert!(cause(b"\xFF\xFEA\0=").contains("UTF-16"));
    }
}
