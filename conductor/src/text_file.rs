//! Reads a small text file that a user may have edited, or named by mistake.

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use std::fs::File;
use std::io::Read;
use std::path::Path;

pub fn read(path: &Path, max_bytes: u64) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(max_bytes + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= max_bytes, "it is larger than {}", ByteSize(max_bytes));
    let text = str::from_utf8(&bytes).ok().filter(|text| !text.contains('\0'));
    let text =
        text.context("it is not UTF-8 text; if an editor saved it, save it again as UTF-8")?;
    // Some editors begin a file with a byte order mark, which JSON does not allow.
    Ok(text.trim_start_matches('\u{feff}').into())
}
