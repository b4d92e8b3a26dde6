//! Copying replicas' files between a run's folder and a host's, in either direction.

use qscale_node::Layout;
use qscale_node::agent::{Files, PIECE_BYTES, Piece, RunPath};
use qscale_protocol::NodeId;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

/// What even an empty file takes of a disk.
const FILE_BYTES: u64 = 4096;

/// The folders that a host's replicas have in common. A name there stands for one content.
fn shared(layout: &Layout) -> [PathBuf; 2] {
    [layout.objects(NodeId(0)), layout.index(NodeId(0))]
}

/// Gives `emit` the pieces of these nodes' files. A log goes before the objects that it names, so
/// that the copy is whole even while a replica writes.
pub fn send(
    root: &Path,
    nodes: &[NodeId],
    files: Files,
    emit: &mut dyn FnMut(Piece),
) -> io::Result<()> {
    let layout = Layout { root: PathBuf::new(), share: true };
    let mut paths: Vec<_> = match files {
        Files::Journal(node) => vec![layout.journal(node)],
        _ => nodes.iter().map(|node| layout.journal(*node)).collect(),
    };
    if files == Files::All {
        paths.extend(nodes.iter().map(|node| layout.node(*node)));
        paths.extend(shared(&layout));
    }
    paths.iter().try_for_each(|path| send_tree(root, path, emit))
}

fn send_tree(root: &Path, path: &Path, emit: &mut dyn FnMut(Piece)) -> io::Result<()> {
    // No replica stores under another kind of name.
    let Some(name) = path.to_str().and_then(RunPath::new) else { return Ok(()) };
    let Some(kind) = unless_missing(root.join(path).metadata())? else { return Ok(()) };
    if kind.is_dir() {
        let entries = fs::read_dir(root.join(path))?.map(|entry| {
            entry.and_then(|entry| Ok((entry.file_type()?.is_dir(), entry.file_name())))
        });
        let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
        entries.sort();
        return entries.iter().try_for_each(|(_, name)| send_tree(root, &path.join(name), emit));
    }
    let file = kind.is_file().then(|| unless_missing(File::open(root.join(path))));
    let (Some(file), mut is_first) = (file.transpose()?.flatten(), true) else { return Ok(()) };
    loop {
        let mut bytes = Vec::new();
        let count = (&file).take(PIECE_BYTES as u64).read_to_end(&mut bytes)?;
        emit(Piece { path: name.clone(), is_first: std::mem::take(&mut is_first), bytes });
        if count < PIECE_BYTES {
            return Ok(());
        }
    }
}

pub fn write(root: &Path, Piece { path, is_first, bytes }: &Piece) -> io::Result<()> {
    let path = root.join(path.as_path());
    path.parent().map(fs::create_dir_all).transpose()?;
    let file = if *is_first { File::create(path) } else { File::options().append(true).open(path) };
    file?.write_all(bytes)
}

fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

/// One host's files on their way into a run's folder. Nothing there changes before all have come,
/// and then only what belongs to that host's nodes.
pub struct Intake {
    staging: tempfile::TempDir,
    room: u64,
}

impl Intake {
    pub fn new(layout: &Layout, room: u64) -> io::Result<Self> {
        fs::create_dir_all(layout.scratch())?;
        Ok(Self { staging: tempfile::tempdir_in(layout.scratch())?, room })
    }

    pub fn take(&mut self, piece: &Piece) -> io::Result<()> {
        let room = self.room.checked_sub(FILE_BYTES.max(piece.bytes.len() as u64));
        self.room = room.ok_or(io::Error::other("they are far larger than `host.max_disk`"))?;
        write(self.staging.path(), piece)
    }

    pub fn finish(self, layout: &Layout, nodes: &[NodeId], files: Files) -> io::Result<()> {
        let to = Layout { root: layout.root.clone(), share: true };
        let from = Layout { root: self.staging.path().into(), share: true };
        fs::create_dir_all(to.journals())?;
        for &node in nodes {
            unless_missing(fs::rename(from.journal(node), to.journal(node)))?;
        }
        if files != Files::All {
            return Ok(());
        }
        fs::create_dir_all(to.chain())?;
        for (from, to) in shared(&from).iter().zip(shared(&to)) {
            let Some(files) = unless_missing(fs::read_dir(from))? else { continue };
            fs::create_dir_all(&to)?;
            for file in files {
                file.and_then(|it| fs::rename(it.path(), to.join(it.file_name())))?;
            }
        }
        for &node in nodes {
            unless_missing(fs::remove_dir_all(to.node(node)))?;
            // One that was wiped has none.
            unless_missing(fs::rename(from.node(node), to.node(node)))?;
        }
        Ok(())
    }
}
