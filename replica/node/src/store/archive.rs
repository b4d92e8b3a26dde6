//! The protocol's archive, on disk.

use super::Objects;
use crate::Error;
use qscale_protocol::{Archive, Hash, Height, Link, Payload};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::rc::Rc;

/// The encoded size of a [`Link`].
const LINK_BYTES: usize = 77;

pub struct DiskArchive {
    objects: Rc<Objects>,
    scratch: PathBuf,
    /// Links by height. The log rebuilds them at every start, so the file has no name.
    links: Option<File>,
}

impl DiskArchive {
    pub fn new(objects: Rc<Objects>, scratch: PathBuf) -> Self {
        Self { objects, scratch, links: None }
    }

    fn write_links(&mut self, first: Height, links: &[Link]) -> io::Result<()> {
        let file = match &self.links {
            Some(file) => file,
            None => self.links.insert(tempfile::tempfile_in(&self.scratch)?),
        };
        let mut bytes = Vec::with_capacity(links.len() * LINK_BYTES);
        links.iter().try_for_each(|link| borsh::to_writer(&mut bytes, link))?;
        self.objects.count_written(bytes.len() as u64);
        file.write_all_at(&bytes, first.0 * LINK_BYTES as u64)
    }
}

impl Archive for DiskArchive {
    fn put(&mut self, payload: &Payload) {
        self.objects.latch(self.objects.write(payload));
    }

    fn get(&self, id: &Hash) -> Option<Payload> {
        self.objects.latch(self.objects.read(id))
    }

    fn set_links(&mut self, first: Height, links: &[Link]) {
        let written = self.write_links(first, links);
        self.objects.latch(written.map_err(Error::file("write an index in", &self.scratch)));
    }

    fn link(&self, height: Height) -> Option<Link> {
        let mut bytes = [0; LINK_BYTES];
        let read = self.links.as_ref()?.read_exact_at(&mut bytes, height.0 * LINK_BYTES as u64);
        let link = read.and_then(|()| borsh::from_slice(&bytes));
        self.objects.latch(link.map_err(Error::file("read an index in", &self.scratch)))
    }
}
