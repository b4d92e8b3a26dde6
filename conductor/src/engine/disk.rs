//! Whether a run's folder has reached `host.max_disk`, without a walk of its files in each round.

use crate::folder::Folder;

pub struct DiskUse {
    /// What the folder holds beside the bytes that the run counts as it writes them.
    uncounted: u64,
    /// A walk takes longer with every block, so a resume goes by its last report until that matters.
    is_estimate: bool,
}

impl DiskUse {
    /// `earlier` is the size in the report of the run that this one resumes.
    pub fn new(folder: &Folder, counted: u64, earlier: Option<u64>) -> Self {
        let size = earlier.map_or_else(|| folder.size(), |earlier| folder.size_at_most(earlier));
        Self { uncounted: size.saturating_sub(counted), is_estimate: earlier.is_some() }
    }

    pub fn reaches(&mut self, limit: u64, counted: u64, folder: &Folder) -> bool {
        if self.is_estimate && self.uncounted.saturating_add(counted) >= limit {
            *self = Self::new(folder, counted, None);
        }
        self.uncounted.saturating_add(counted) >= limit
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::folder::FolderLock;

    #[test]
    fn an_estimate_never_stops_a_run_that_has_room() {
        const MIB: u64 = 1 << 20;
        let dir = tempfile::tempdir().unwrap();
        let lock = FolderLock::create(Some(&dir.path().join("run"))).unwrap();
        let folder = &lock.folder;
        let mut disk = DiskUse::new(folder, 0, Some(u64::MAX));
        assert!(!disk.reaches(MIB, 0, folder));
        assert!(disk.reaches(MIB, MIB, folder));

        folder.write("added-since", vec![7; MIB as usize]).unwrap();
        std::fs::File::open(folder.file("added-since")).unwrap().sync_all().unwrap();
        let size = folder.size();
        assert!(DiskUse::new(folder, 0, Some(MIB / 8)).reaches(size, 0, folder));
    }
}
