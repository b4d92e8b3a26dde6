//! What this process's control groups leave it, as under Slurm, systemd or in a container.

use std::fs;
use std::path::{Path, PathBuf};

const MOUNT: &str = "/sys/fs/cgroup";

/// `None` where there is no limit, or no way to tell.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Room {
    pub memory: Option<u64>,
    /// Threads count too.
    pub processes: Option<u64>,
}

impl Room {
    pub fn of_this_process() -> Self {
        Self::read(MOUNT.as_ref(), &fs::read_to_string("/proc/self/cgroup").unwrap_or_default())
    }

    fn read(mount: &Path, membership: &str) -> Self {
        let groups = |controller| groups(mount, membership, controller);
        let processes = |it: PathBuf| {
            Some(number(&it, "pids.max")?.saturating_sub(number(&it, "pids.current")?))
        };
        Self {
            memory: groups("memory").iter().filter_map(|group| free_memory(group)).min(),
            processes: groups("pids").into_iter().filter_map(processes).min(),
        }
    }
}

/// The folders of its groups and of all above them, since each of those limits it. A line is
/// `ID:CONTROLLERS:PATH`, and version 2 names no controller.
fn groups(mount: &Path, membership: &str, controller: &str) -> Vec<PathBuf> {
    let own = membership.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let applies = controllers.is_empty() || controllers.split(',').any(|it| it == controller);
        applies.then(|| (mount.join(controllers), Path::new(path.trim_start_matches('/'))))
    });
    own.flat_map(|(root, path)| path.ancestors().map(move |group| root.join(group))).collect()
}

fn free_memory(group: &Path) -> Option<u64> {
    let pair = |limit, used| number(group, limit).zip(number(group, used));
    let ((limit, used), prefix) = match pair("memory.max", "memory.current") {
        Some(pair) => (pair, ""),
        None => (pair("memory.limit_in_bytes", "memory.usage_in_bytes")?, "total_"),
    };
    // Cached files count as used, and give way to processes.
    let figures = fs::read_to_string(group.join("memory.stat")).unwrap_or_default();
    let cached =
        figures.lines().filter_map(|line| match line.strip_prefix(prefix)?.split_once(' ')? {
            ("active_file" | "inactive_file", bytes) => bytes.parse::<u64>().ok(),
            _ => None,
        });
    Some(limit.saturating_sub(cached.fold(used, u64::saturating_sub)))
}

/// `None` for `max` too.
fn number(group: &Path, file: &str) -> Option<u64> {
    fs::read_to_string(group.join(file)).ok()?.trim().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn room(membership: &str, files: &[(&str, &str)]) -> Room {
        let mount = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = mount.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).and(fs::write(path, text)).unwrap();
        }
        Room::read(mount.path(), membership)
    }

    #[test]
    fn the_tightest_group_above_counts_and_cached_files_do_not() {
        let second = [
            ("job/memory.max", "1000\n"),
            ("job/memory.current", "900\n"),
            ("job/memory.stat", "anon 300\nactive_file 100\ninactive_file 500\n"),
            ("job/pids.max", "50\n"),
            ("job/pids.current", "20\n"),
            ("job/step/memory.max", "max\n"),
            ("job/step/memory.current", "5\n"),
            ("job/step/pids.max", "40\n"),
            ("job/step/pids.current", "1\n"),
        ];
        assert_eq!(
            room("0::/job/step\n", &second),
            Room { memory: Some(700), processes: Some(30) }
        );
        // A container sees its own group as the root, under a path that it cannot see.
        let first = [
            ("memory/memory.limit_in_bytes", "1000\n"),
            ("memory/memory.usage_in_bytes", "900\n"),
            ("memory/memory.stat", "inactive_file 1\ntotal_inactive_file 500\n"),
        ];
        let membership = "8:pids:/\n4:memory:/docker/abc\n0::/\n";
        assert_eq!(room(membership, &first), Room { memory: Some(600), processes: None });
    }
}
