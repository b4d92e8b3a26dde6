//! How much disk the nodes' own folders take.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_millis(250);
/// With many files it looks less often. This is some fifty times what one takes to measure.
const PER_FILE: Duration = Duration::from_micros(100);

pub struct Disk {
    due: Instant,
    /// By node, at the last look.
    pub bytes: Vec<u64>,
}

impl Disk {
    pub fn new() -> Self {
        Self { due: Instant::now() + INTERVAL, bytes: Vec::new() }
    }

    /// Measures these folders if it is time to, and says whether it did.
    pub fn look(&mut self, folders: impl Iterator<Item = PathBuf>) -> bool {
        if Instant::now() < self.due {
            return false;
        }
        let mut files = 0;
        self.bytes = folders.map(|folder| size(folder, &mut files)).collect();
        self.due = Instant::now() + INTERVAL.max(PER_FILE * files);
        true
    }
}

fn size(folder: PathBuf, files: &mut u32) -> u64 {
    let (mut total, mut folders) = (0, vec![folder]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let Ok(metadata) = entry.metadata() else { continue };
            *files = files.saturating_add(1);
            // An empty file takes an inode and a name.
            total += metadata.blocks().max(1) * 512;
            folders.extend(metadata.is_dir().then(|| entry.path()));
        }
    }
    total
}
