//! `.testnet`, where runs live that were given no `--dir`: making a place there, and finding the
//! run that a command means.

use super::{Folder, GENESIS, SCENARIO};
use crate::terminal::{PROGRAM, quoted};
use anyhow::{Context, Result};
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

pub const HOME: &str = ".testnet";
pub const LATEST: &str = "latest";

impl Folder {
    /// Every folder under `.testnet`, the earliest first. Links are left out.
    pub fn all() -> Vec<Self> {
        let entries = fs::read_dir(HOME).into_iter().flatten().flatten();
        let folders = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        let mut all: Vec<_> = folders.filter_map(|entry| Self::at(entry.path()).ok()).collect();
        all.sort_by_cached_key(|folder| start_order(&folder.shown));
        all
    }

    /// The folder that `--dir` names, or else the latest run's, or else the current one.
    pub fn existing(dir: Option<&Path>) -> Result<Self> {
        let Some(dir) = dir else {
            let here = || Self::at(".".into()).ok().filter(|here| here.file(GENESIS).exists());
            return Self::latest().or_else(|| Self::all().pop()).or_else(here).with_context(||
 format!("no run has been started from here; start one with `{PROGRAM} up`, or give --dir"),
            );
        };
        Self::at(dir.to_owned())
            .with_context(|| format!("cannot open the run folder {}", dir.display()))
    }

    /// As `existing`, for a command that needs replicas' files, which a simulation or a hunt lacks.
    pub fn testnet(dir: Option<&Path>) -> Result<Self> {
        let latest = Self::existing(dir)?;
        if dir.is_some() || latest.is_testnet() {
            return Ok(latest);
        }
        let Some(earlier) = Self::all().into_iter().rfind(Self::is_testnet) else {
            return Ok(latest);
        };
        complain!("note: the latest run is no testnet, so this takes {}", quoted(&earlier.shown));
        Ok(earlier)
    }

    /// The testnet that is up, unless `--dir` names one. Of several it takes the latest, and says so.
    pub fn up(dir: Option<&Path>) -> Option<Self> {
        let mut up = if dir.is_some() { Vec::new() } else { Self::all() };
        up.retain(Self::is_up);
        let latest = Self::latest().filter(|latest| dir.is_none() && latest.is_up());
        let taken = latest.or_else(|| up.last().cloned())?;
        up.retain(|other| other.root != taken.root);
        if !up.is_empty() {
            let others: Vec<_> = up.iter().map(|other| quoted(&other.shown)).collect();
            complain!(
                "note: {} testnets are running, and this takes {}; --dir takes another: {}",
                others.len() + 1,
                quoted(&taken.shown),
                others.join(", ")
            );
        }
        Some(taken)
    }

    /// The testnet that is up, or else the one that ended last, so that a command can say why.
    pub fn live(dir: Option<&Path>) -> Result<Self> {
        let ended_last = || {
            let testnets = Self::all().into_iter().filter(|it| dir.is_none() && it.is_testnet());
            // A run writes its scenario once more as it ends.
            testnets.max_by_key(|it| it.file(SCENARIO).metadata().and_then(|it| it.modified()).ok())
        };
        Self::up(dir).or_else(ended_last).map_or_else(|| Self::existing(dir), Ok)
    }

    pub fn is_latest(&self) -> bool {
        Self::latest().is_some_and(|latest| latest.root == self.root)
    }

    fn latest() -> Option<Self> {
        Self::at(Path::new(HOME).join(latest_link()?)).ok()
    }
}

/// The time in a name that this program gave, and its number among the runs of that second.
pub(super) fn start_time(path: &Path) -> Option<(SystemTime, u64)> {
    let (time, number) = path.file_name()?.to_str()?.split_once('Z')?;
    let (day, hour) = time.split_once('T')?;
    let time = humantime::parse_rfc3339(&format!("{day}T{}Z", hour.replace('-', ":"))).ok()?;
    Some((time, if number.is_empty() { 1 } else { number.strip_prefix('-')?.parse().ok()? }))
}

/// A folder that the user named goes by when it was last written.
fn start_order(path: &Path) -> (Option<(SystemTime, u64)>, PathBuf) {
    let written = || Some((path.metadata().ok()?.modified().ok()?, 0));
    (start_time(path).or_else(written), path.to_owned())
}

/// Makes `.testnet`, and keeps it out of version control.
pub fn create() -> io::Result<()> {
    fs::create_dir_all(HOME)?;
    // One that is there already may have been edited.
    if let Ok(mut file) = fs::File::create_new(Path::new(HOME).join(".gitignore")) {
        let _ = file.write_all(b"*\n");
    }
    Ok(())
}

/// Makes an empty folder that is named by a time.
pub fn create_named_by(time: SystemTime) -> io::Result<PathBuf> {
    create()?;
    let time = time.clamp(SystemTime::UNIX_EPOCH, SystemTime::now());
    let time = humantime::format_rfc3339_seconds(time).to_string().replace(':', "-");
    let mut path = Path::new(HOME).join(&time);
    for attempt in 2.. {
        match fs::create_dir(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                path.set_file_name(format!("{time}-{attempt}"))
            }
            made => return made.map(|()| path),
        }
    }
    Ok(path)
}

/// What `.testnet/latest` points at.
pub fn latest_link() -> Option<PathBuf> {
    fs::read_link(Path::new(HOME).join(LATEST)).ok()
}

/// Points a `latest` whose run is gone at another, or removes it if there is none.
pub fn mend_latest(other: impl FnOnce() -> Option<Folder>) {
    let link = Path::new(HOME).join(LATEST);
    if link.is_symlink() && !link.exists() {
        let _ = match other() {
            Some(other) => {
                point_latest_at(&link, other.shown.file_name().unwrap_or_default().as_ref())
            }
            None => fs::remove_file(link),
        };
    }
}

/// A folder that had to give up its name. Both paths are absolute.
pub struct Moved {
    pub from: PathBuf,
    pub to: PathBuf,
}

/// Frees the name `latest` where a copy that followed links has made it a real folder. That folder
/// is kept, under the name that it would have had as a run. One that is in use stays where it is.
pub fn vacate_latest() -> Option<Moved> {
    let path = Path::new(HOME).join(LATEST);
    let real = path.symlink_metadata().ok().filter(|it| it.is_dir())?;
    let folder = Folder::at(path).ok().filter(|folder| !folder.is_running())?;
    // A rename replaces an empty folder.
    let kept = create_named_by(real.modified().ok()?).ok()?;
    fs::rename(&folder.root, &kept).inspect_err(|_| _ = fs::remove_dir(&kept)).ok()?;
    complain!("note: {HOME}/{LATEST} was a folder and not a link; it is now {}", quoted(&kept));
    Some(Moved { from: folder.root, to: kept.canonicalize().ok()? })
}

/// Moves the `latest` beside `sibling` in one step, since another run may be starting too.
pub fn point_latest_at(sibling: &Path, name: &Path) -> io::Result<()> {
    let draft = sibling.with_file_name(format!(".{LATEST}-{}", std::process::id()));
    symlink(name, &draft)?;
    fs::rename(&draft, sibling.with_file_name(LATEST)).inspect_err(|_| _ = fs::remove_file(&draft))
}

#[cfg(test)]
mod tests {
    #[test]
    fn runs_of_one_second_are_in_the_order_of_their_numbers() {
        let names = ["01Z", "01Z-2", "01Z-10", "02Z"].map(|end| format!("2026-01-01T00-00-{end}"));
        assert!(names.map(|name| super::start_time(name.as_ref()).unwrap()).is_sorted());
    }
}
