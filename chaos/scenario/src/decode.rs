//! Bytes to text, however an editor saved them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::limits::MAX_FILE_BYTES;

#[derive(Debug, thiserror::Error)]
pub(crate) enum DecodeError {
    #[error("a scenario file has at most {} MiB; is this the right file?", MAX_FILE_BYTES >> 20)]
    TooLarge,
    #[error("the file begins as {0} but is damaged or cut short; save it again as UTF-8")]
    Damaged(&'static str),
    #[error("the file is binary, or text in UTF-32; a scenario is TOML text, best saved as UTF-8")]
    Binary,
}

/// The text of a scenario file, with `\n` between lines.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(DecodeError::TooLarge);
    }
    let encoding = Encoding::for_bom(bytes).map_or_else(|| guess(bytes), |(marked, _)| marked);
    let (text, damaged) = encoding.decode_without_bom_handling(bytes);
    if text.contains('\0') {
        return Err(DecodeError::Binary);
    }
    // In UTF-8 the damage stays in one place: harmless in a comment, and refused in a value.
    if damaged && encoding != UTF_8 {
        return Err(DecodeError::Damaged(encoding.name()));
    }
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// TOML holds no NUL and its syntax is ASCII, so NULs are the high bytes of UTF-16.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let nuls = |first| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    match (nuls(0), nuls(1)) {
        (0, 0) if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => UTF_8,
        (0, 0) => WINDOWS_1252,
        // A stray NUL in 8-bit text is damage, which decoding as UTF-16 would hide.
        (even, odd) if even.max(odd) < bytes.len() / 16 => UTF_8,
        (even, odd) if even > odd => UTF_16BE,
        _ => UTF_16LE,
    }
}
