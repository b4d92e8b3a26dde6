//! Bytes with a CRC-32 after them, and files that are replaced as a whole.

use borsh::{BorshDeserialize, BorshSerialize};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::Path;

pub const CRC_BYTES: usize = 4;

/// Appends a value and its CRC.
pub fn seal(value: &impl BorshSerialize, bytes: &mut Vec<u8>) -> io::Result<()> {
    let start = bytes.len();
    value.serialize(bytes)?;
    bytes.extend(crc32fast::hash(&bytes[start..]).to_le_bytes());
    Ok(())
}

fn intact(bytes: &[u8]) -> io::Result<&[u8]> {
    let (content, crc) = bytes.split_last_chunk::<CRC_BYTES>().ok_or_else(damaged)?;
    (crc32fast::hash(content).to_le_bytes() == *crc).then_some(content).ok_or_else(damaged)
}

pub fn unseal<T: BorshDeserialize>(bytes: &[u8]) -> io::Result<T> {
    borsh::from_slice(intact(bytes)?).map_err(|_| damaged())
}

pub fn damaged() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "it does not match its checksum")
}

/// Opening a pipe would block.
pub fn open_regular(path: &Path) -> io::Result<File> {
    match path.metadata()?.is_file() {
        true => File::open(path),
        false => Err(io::Error::new(ErrorKind::InvalidData, "it is not a regular file")),
    }
}

/// What a file begins with: six letters for its kind, and its format.
pub type Signature = ([u8; 6], u16);

/// A file that holds one value, which is never seen half written.
pub struct Sealed<'a> {
    pub path: &'a Path,
    pub signature: Signature,
}

impl Sealed<'_> {
    /// Above a full pool, the longest rival branch and the largest snapshot of an application.
    const MAX_BYTES: u64 = 512 << 20;

    /// A file of another format is `Unsupported`.
    pub fn read<T: BorshDeserialize>(&self) -> io::Result<T> {
        let file = open_regular(self.path)?;
        let size = file.metadata()?.len().min(Self::MAX_BYTES);
        let mut bytes = Vec::with_capacity(size as usize);
        file.take(size).read_to_end(&mut bytes)?;
        let mut content = intact(&bytes)?;
        let (signature, _size) =
            <(Signature, u32)>::deserialize(&mut content).map_err(|_| damaged())?;
        if signature != self.signature {
            return Err(io::Error::new(ErrorKind::Unsupported, "it has another format"));
        }
        borsh::from_slice(content).map_err(|_| damaged())
    }

    /// Writes at `draft` first, and returns the size.
    pub fn write(&self, value: &impl BorshSerialize, draft: &Path) -> io::Result<u64> {
        let mut bytes = Vec::new();
        seal(&(self.signature, borsh::to_vec(value)?), &mut bytes)?;
        fs::write(draft, &bytes)?;
        fs::rename(draft, self.path).map(|()| bytes.len() as u64)
    }
}
